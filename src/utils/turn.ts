import timers from 'node:timers';

/** The real `setImmediate`, kept from the fake timers that an application's tests may install. */
export const afterThisTurn: (run: () => void) => unknown = timers.setImmediate;

/** Something with work that can wait while more of it gathers, but not past this turn. */
export interface Deferred {
  atTurnEnd(): void;
}

let waiting: Deferred[] = [];

/** Calls `task.atTurnEnd()` once this turn's I/O is handled. All tasks share one immediate. */
export function defer(task: Deferred): void {
  if (waiting.push(task) === 1) afterThisTurn(runWaiting);
}

function runWaiting(): void {
  let begun = 0;
  try {
    // Tasks that these defer in their turn are appended, and run in the same pass.
    while (begun < waiting.length) (waiting[begun++] as Deferred).atTurnEnd();
  } finally {
    // Some are left if one has thrown. They would not ask again, and may hold other clients' replies.
    waiting = waiting.slice(begun);
    if (waiting.length > 0) afterThisTurn(runWaiting);
  }
}

/** Node's timers fire at once when given more than this. */
export const LONGEST_DELAY = 2 ** 31 - 1;

/** `setTimeout`, but a delay that it cannot count to, such as Infinity, means never. */
export function startTimer(delay: number, run: () => void): NodeJS.Timeout | undefined {
  return delay > LONGEST_DELAY ? undefined : setTimeout(run, delay);
}
