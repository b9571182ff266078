// Gives a worker's `process` what Node keeps for the main thread.
import { syncBuiltinESMExports } from 'node:module';
import { constants } from 'node:os';
import { IN_WORKER } from '../../../listener/template/loader.ts';
import { callMain, changeFolder, hearSignal } from '../../../listener/worker/main-thread.ts';

/** Three mean reload or quit, of which an app hears in its own worker's turn. Two cannot be caught. */
const NOT_FORWARDED = ['SIGHUP', 'SIGINT', 'SIGTERM', 'SIGKILL', 'SIGSTOP'];

let done = false;

export function standInForProcess(): void {
  if (done || !IN_WORKER) return;
  done = true;
  const readMask = process.umask.bind(process);
  process.umask = (mask?: string | number) =>
    mask === undefined ? readMask() : callMain('umask', mask);
  process.chdir = changeFolder;
  process.on('newListener', (event) => {
    if (isForwarded(event)) hearSignal(event);
  });
  process.on('removeListener', (event) => {
    if (isForwarded(event) && process.listenerCount(event) === 0) callMain('stopForwarding', event);
  });
  syncBuiltinESMExports();
}

function isForwarded(event: string | symbol): event is NodeJS.Signals {
  return Object.hasOwn(constants.signals, event) && !NOT_FORWARDED.includes(event as string);
}
