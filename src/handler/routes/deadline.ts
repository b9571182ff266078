import { HTTPError } from '../../utils/errors.ts';
import { startTimer } from '../../utils/turn.ts';

/** The exchange, as a deadline sees it. */
interface Overrunnable {
  /** Aborts the request's signal, and keeps the exchange open until `work` has settled. */
  overrun(error: Error, work: Promise<unknown>): void;
}

/** Settles as `work` does, or rejects with a 503 when `deadline` has passed. */
export function withDeadline(
  exchange: Overrunnable,
  deadline: number,
  work: Promise<unknown>,
): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const timer = startTimer(deadline, () => {
      const message = `The request took longer than its deadline of ${deadline} ms.`;
      const error = new HTTPError(503, message, { code: 'BEHTTP_TIMEOUT' });
      reject(error);
      exchange.overrun(error, work);
    });
    void work.then(resolve, reject).then(() => clearTimeout(timer));
  });
}
