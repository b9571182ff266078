// Gives a worker's `process` what Node keeps for the main thread.
import { syncBuiltinESMExports } from 'node:module';
import { constants } from 'node:os';
import { IN_WORKER } from '../../../listener/template/loader.ts';
import { callMain, changeFolder, hearSignal } from '../../../listener/worker/main-thread.ts';

/** These mean reload and quit, of which an app hears when its own worker's turn has come. */
const NOT_FORWARDED = ['SIGHUP', 'SIGINT', 'SIGTERM'];

let done = false;

export function standInForProcess(): void {
  if (done || !IN_WORKER) return;
  done = true;
  const readMask = process.umask.bind(process);
  process.umask = (mask?: string | number) =>
    mask === undefined ? readMask() : callMain('umask', mask);
  process.chdir = changeFolder;
  process.on('newListener', (event) => {
    const name = String(event);
    const isSignal = Object.hasOwn(constants.signals, name);
    if (isSignal && !NOT_FORWARDED.includes(name)) hearSignal(name as NodeJS.Signals);
  });
  syncBuiltinESMExports();
}
