import { BehttpError, toError } from '../utils/errors.ts';
import { checkArgument, is, rule } from '../utils/options.ts';
import { directory } from './directory.ts';
import { Line } from './line.ts';
import { Looper } from './looper.ts';
import { running } from './message-loop.ts';

type Method = (...args: never[]) => unknown;

/** The names of the methods that a subclass adds to Looper. */
export type LooperMessage<Target extends Looper> = {
  [Name in keyof Target]: Target[Name] extends Method ? Exclude<Name, keyof Looper> : never;
}[keyof Target] &
  string;

const SUBCLASS = rule(
  'a subclass of Looper',
  (value) => typeof value === 'function' && value.prototype instanceof Looper,
);
const REPORT_MS = 1000;

const lines = new WeakMap<object, Line>();

/**
 * Sends messages to the process's one instance of a Looper class, from any thread. It holds
 * nothing, and the looper starts with the first message.
 * @example const count = await new Messenger(Tally).SendMessage('Add', 1);
 */
export class Messenger<Target extends Looper> {
  readonly #class: new () => Target;

  constructor(looperClass: new () => Target) {
    checkArgument('Messenger: the class', looperClass, SUBCLASS);
    this.#class = looperClass;
    directory().prepare?.();
  }

  /** Calls the method `what` with clones of `args`. Resolves to its result, or rejects as it did. */
  SendMessage<What extends LooperMessage<Target>>(
    what: What,
    ...args: Target[What] extends (...args: infer Args) => unknown ? Args : never
  ): Promise<Target[What] extends (...args: never[]) => infer Result ? Awaited<Result> : never> {
    return new Promise((resolve, reject) => {
      if (directory().isReplay?.()) return;
      if (running.looperClass === this.#class) throw waitsForItself(this.#class.name);
      this.#send(what, args, resolve as (result: unknown) => void, reject);
    });
  }

  /** The same, without waiting. It never throws: a failure is logged. */
  PostMessage<What extends LooperMessage<Target>>(
    what: What,
    ...args: Target[What] extends (...args: infer Args) => unknown ? Args : never
  ): void {
    const failed = (error: unknown): void => reportLost(this.#class, error);
    try {
      if (!directory().isReplay?.()) this.#send(what, args, undefined, failed);
    } catch (error) {
      failed(error);
    }
  }

  #send(...call: Parameters<Line['send']>): void {
    checkArgument('Messenger: the name of the method', call[0], is.string);
    let line = lines.get(this.#class);
    if (!line || line.ended) {
      line = new Line(this.#class);
      lines.set(this.#class, line);
    }
    line.send(...call);
  }
}

/** Per class, the posts that were lost within a second of a record of that. */
const unreported = new Map<object, { count: number; error: unknown }>();

/** Posts get lost by the thousand, so after the first they are counted. */
function reportLost(looperClass: { name: string }, error: unknown, count = 1): void {
  const later = unreported.get(looperClass);
  if (later) {
    Object.assign(later, { count: later.count + count, error });
    return;
  }
  const fields = { err: toError(error), looper: looperClass.name, count };
  directory().log.error(fields, 'Posted messages were lost');
  const next = { count: 0, error };
  unreported.set(looperClass, next);
  setTimeout(() => {
    unreported.delete(looperClass);
    if (next.count > 0) reportLost(looperClass, next.error, next.count);
  }, REPORT_MS).unref();
}

function waitsForItself(name: string): Error {
  return new BehttpError(
    'BEHTTP_INVALID_STATE',
    `${name} would wait for itself, since it takes one message at a time. Call the method, or use PostMessage().`,
  );
}
