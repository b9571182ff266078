// A worker's line to the main thread. Calls on it block, as the functions that they stand for do.
import { resolve } from 'node:path';
import { receiveMessageOnPort, workerData } from 'node:worker_threads';
import type { ProcessCalls, ProcessLine, ProcessMessage } from '../common/hosting.ts';

export const line = (): ProcessLine => workerData.processLine;
/** This thread's idea of the current folder, once that may differ from the process's. */
let folder: string | undefined;

export function callMain<Name extends keyof ProcessCalls>(
  name: Name,
  ...[argument]: Parameters<ProcessCalls[Name]>
): Awaited<ReturnType<ProcessCalls[Name]>> {
  const { port, answered } = line();
  port.postMessage({ name, argument });
  Atomics.wait(answered, 0, 0);
  Atomics.store(answered, 0, 0);
  for (;;) {
    const message: ProcessMessage = receiveMessageOnPort(port)?.message;
    if (message.type === 'result') return message.value as never;
    if (message.type === 'error') throw Object.assign(message.error, message.fields);
    setImmediate(deliver, message);
  }
}

/** Makes the thread's `process` emit that signal when the real one gets it. */
export function hearSignal(signal: NodeJS.Signals): void {
  callMain('forward', signal);
  const { port } = line();
  if (port.listenerCount('message') === 0) port.on('message', deliver).unref();
}

/**
 * Each worker resolves paths from where the process started, wherever a program in an earlier
 * worker has taken it since. Otherwise `chdir('data')` would go one folder deeper with each.
 */
export function keepStartFolder(): void {
  const { cwd } = process;
  process.cwd = () => {
    if (folder === undefined && Atomics.load(line().moved, 0)) folder = callMain('startFolder');
    return folder ?? cwd();
  };
}

export function changeFolder(path: string): void {
  folder = callMain('chdir', resolve(path));
}

function deliver(message: ProcessMessage): void {
  if (message.type === 'signal') process.emit(message.signal, message.signal);
}
