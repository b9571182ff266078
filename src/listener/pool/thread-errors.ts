import type { Worker } from 'node:worker_threads';
import { LARGEST_ERROR } from '../common/largest.ts';
import { errorToJSON, reasonOf, reviveError } from '../common/log-json.ts';

/**
 * Passes `hear` the error that ends a thread, as one that is safe to look at. An exception comes
 * this way, and not as our message, if an app removes our `uncaughtException` listener or throws in its own.
 */
export function onThreadError(worker: Worker, hear: (error: Error) => void): void {
  worker.on('error', (thrown) => hear(reviveError(JSON.parse(errorToJSON(thrown)))));

  // Node unpacks it in this thread, where nothing catches a failure, and has no public hook for that.
  const key = Object.getOwnPropertySymbols(Object.getPrototypeOf(worker)).find(
    ({ description }) => description === 'kOnErrorMessage',
  );
  if (!key) return;
  const unpack = Reflect.get(worker, key) as (packed: Uint8Array) => void;
  const unreadable = (why: string): void =>
    hear(new Error(`An exception that nothing caught cannot be read: ${why}`));
  Reflect.set(worker, key, (packed: Uint8Array) => {
    try {
      if (packed.length > LARGEST_ERROR) unreadable(`it has ${packed.length} bytes`);
      else unpack.call(worker, packed);
    } catch (error) {
      unreadable(reasonOf(error));
    }
  });
}
