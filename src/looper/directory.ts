// How a thread finds a looper. Threads and the log belong to src/listener, which supplies this.
import type { MessagePort } from 'node:worker_threads';
import type { ClassAddress } from '../handler/registry.ts';
import type { Logger } from '../handler/server.ts';

/** One thread's wish to talk to one looper. It is passed on to the thread that supervises them. */
export interface LineRequest {
  name: string;
  /** Undefined if the class is not registered. */
  address: ClassAddress | undefined;
  /** The URL of the folder with the behttp that the class extends. */
  folder: string;
  /** The sender's, since an app may have read its settings into its own thread's copy. */
  env: Record<string, string | undefined>;
  /** For the looper: calls arrive here, and answers leave. */
  calls: MessagePort;
  /** For its supervisor, who posts a `Thrown` here when the looper has ended. */
  notices: MessagePort;
}

export interface Directory {
  readonly log: Logger;
  open(request: LineRequest, looperClass: object): void;
  /** Called for each new Messenger, before any thread that might use it is started. */
  prepare?(): void;
  /** Whether a message only comes from a looper's thread running the program's top level again. */
  isReplay?(): boolean;
}

let current: Directory;

export function directory(): Directory {
  return current;
}

export function useDirectory(given: Directory): void {
  current = given;
}
