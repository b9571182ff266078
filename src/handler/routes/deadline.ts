// A route that overruns its deadline cannot be stopped, so its request loses the right to reply.
import { HTTPError } from '../../utils/errors.ts';
import { afterThisTurn, startTimer } from '../../utils/turn.ts';

/** The request, as a deadline sees it. */
interface Overrunnable {
  readonly outer: Overrunnable | undefined;
  readonly exchange: {
    readonly request: Overrunnable | undefined;
    /** Aborts the request's signal, and keeps the exchange open until `work` has settled. */
    overrun(error: Error, work: Promise<unknown>): void;
  };
}

/** `catching`: the handler's own MessageReceived, which has the same request, may yet answer. */
const overrun = new WeakMap<Overrunnable, 'silenced' | 'catching'>();

/** True from the deadline on, also while ErrorOccurred is still at work on the 503. */
export function hasOverrun(request: Overrunnable): boolean {
  return overrun.has(request);
}

/** Whether what is said through `request` comes from a late route, or a handler it passed to. */
export function isSilenced(request: Overrunnable | undefined): boolean {
  if (!request) return false;
  return overrun.get(request) === 'silenced' || isSilenced(request.outer);
}

/** An error has come out of `request`'s handler, so nothing from there inwards will catch it. */
export function silenceWithin(request: Overrunnable): void {
  for (let each = request.exchange.request; each && each !== request.outer; each = each.outer) {
    if (overrun.has(each)) overrun.set(each, 'silenced');
  }
}

/** Settles as `work` does, or rejects with a 503 when `deadline` has passed. */
export function withDeadline(
  request: Overrunnable,
  deadline: number,
  work: Promise<unknown>,
  mayBeCaught: boolean,
): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const timer = startTimer(deadline, () => {
      // An outer route's deadline has the answer in hand.
      if (isSilenced(request)) return;
      const message = `The request took longer than its deadline of ${deadline} ms.`;
      const error = new HTTPError(503, message, { code: 'BEHTTP_TIMEOUT' });
      overrun.set(request, 'silenced');
      request.exchange.overrun(error, work);
      // By then the route has done, unheard, what the signal makes it do at once.
      afterThisTurn(() => {
        if (mayBeCaught) overrun.set(request, 'catching');
        reject(error);
      });
    });
    const settled = (): void => {
      clearTimeout(timer);
      if (!overrun.has(request)) resolve(work);
    };
    work.then(settled, settled);
  });
}
