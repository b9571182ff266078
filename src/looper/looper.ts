import { registerClass } from '../handler/registry.ts';
import type { Logger } from '../handler/server.ts';
import { directory } from './directory.ts';

/**
 * Owns state that all workers share. A process has one instance of each subclass, in a thread of
 * its own, which takes one message at a time. A `Messenger` calls its public methods.
 *
 * @example
 * class Tally extends Looper {
 *   static { this.Register(import.meta.url); }
 *   #count = 0;
 *   Add(amount) { return (this.#count += amount); }
 * }
 */
export class Looper {
  /** Says which module the class lives in, so that its thread can load it. Call it in `static {}`. */
  static Register(location: string | URL): void {
    registerClass(this, location);
  }

  /** Called before the first message, which waits for it: the place to open or read a file. */
  ThreadStarted(): void | Promise<void> {}

  /** Called after the last message, when the last listener quits or the program ends by itself. */
  ThreadQuitting(): void | Promise<void> {}

  /** The logger of the listener that started last. */
  get log(): Logger {
    return directory().log;
  }
}
