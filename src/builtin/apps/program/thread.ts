// The thread that apps run in. A worker is theirs to treat as a process, and so is the main thread
// of `behttp run --workers 0`. Any other belongs to the program that made the listener.
import { workerData } from 'node:worker_threads';
import { IN_WORKER } from '../../../listener/template/loader.ts';

let claimed = false;

export function claimThread(): void {
  claimed = true;
}

export function ownsThread(): boolean {
  return IN_WORKER || claimed;
}

/** Resolves when node would have ended the program for lack of work, after `limit`, or on `until`. */
export function untilIdle(limit: number, until?: Promise<unknown>): Promise<void> {
  // The listener's messages are all that keeps a worker alive while it has no connections.
  const port = IN_WORKER ? workerData.port : undefined;
  return new Promise((resolve) => {
    const end = (): void => {
      clearTimeout(timer);
      process.off('beforeExit', end);
      port?.ref();
      resolve();
    };
    const timer = setTimeout(end, limit).unref();
    process.on('beforeExit', end);
    port?.unref();
    until?.then(end, end);
  });
}
