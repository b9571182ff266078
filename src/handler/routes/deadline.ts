import { HTTPError } from '../../utils/errors.ts';
import { startTimer } from '../../utils/turn.ts';

/** The request, as a deadline sees it. */
interface Overrunnable {
  readonly exchange: {
    /** Aborts the request's signal, and keeps the exchange open until `work` has settled. */
    overrun(error: Error, work: Promise<unknown>): void;
  };
}

const overrun = new WeakSet<Overrunnable>();

/** True from the deadline on, also while ErrorOccurred is still at work on the 503. */
export function hasOverrun(request: Overrunnable): boolean {
  return overrun.has(request);
}

/** Settles as `work` does, or rejects with a 503 when `deadline` has passed. */
export function withDeadline(
  request: Overrunnable,
  deadline: number,
  work: Promise<unknown>,
): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const timer = startTimer(deadline, () => {
      const message = `The request took longer than its deadline of ${deadline} ms.`;
      const error = new HTTPError(503, message, { code: 'BEHTTP_TIMEOUT' });
      reject(error);
      overrun.add(request);
      request.exchange.overrun(error, work);
    });
    void work.then(resolve, reject).then(() => clearTimeout(timer));
  });
}
