// The end of a worker, as its apps know it: a SIGTERM, then an exit of their own or nothing left to do.
import { syncBuiltinESMExports } from 'node:module';
import { IN_WORKER } from '../../../listener/template/loader.ts';
import { callMain } from '../../../listener/worker/main-thread.ts';
import { untilIdle } from './thread.ts';

/** How long a program that does not exit may go on working after its last connection. */
const LAST_WORK_MS = 10_000;

/** One for the thread, however many apps it has. */
export const threadEnd = {
  /** The app has been sent a signal, or has closed its server: it will end by itself. */
  begun: false,
  /** It has asked to exit, which waits for the requests that are under way. */
  exited: false,
};

const { exit } = process;
let lastWork: Promise<void> | undefined;

/** The signal to send, if the app listens for it. Only Ctrl-C is a SIGINT. */
export function heardSignal(): NodeJS.Signals | undefined {
  if (!IN_WORKER || threadEnd.begun) return undefined;
  if (process.listenerCount('SIGINT') > 0 && callMain('quitSignal') === 'SIGINT') return 'SIGINT';
  return process.listenerCount('SIGTERM') > 0 ? 'SIGTERM' : undefined;
}

export function sendSignal(): void {
  const signal = heardSignal();
  if (!signal) return;
  beginEnd();
  try {
    process.emit(signal, signal);
  } catch (error) {
    process.nextTick(() => {
      throw error;
    });
  }
}

export function beginEnd(): void {
  if (threadEnd.begun) return;
  threadEnd.begun = true;
  if (!IN_WORKER) return;
  process.exit = (() => {
    threadEnd.exited = true;
  }) as typeof exit;
  // NestJS and others end by sending themselves the signal again, which would hit every worker.
  const { kill } = process;
  process.kill = (pid, signal = 'SIGTERM') => {
    if (Number(pid) !== process.pid || signal === 0) return kill.call(process, pid, signal);
    const name = signal as NodeJS.Signals;
    setImmediate(() => process.emit(name, name) || process.exit());
    return true;
  };
  syncBuiltinESMExports();
}

/** Nothing is left to wait for, so an exit is an exit again. */
export function allowExit(): void {
  if (!IN_WORKER || !threadEnd.begun) return;
  process.exit = exit;
  syncBuiltinESMExports();
}

export async function awaitEnd(): Promise<void> {
  if (!threadEnd.begun || threadEnd.exited) return;
  lastWork ??= untilIdle(LAST_WORK_MS);
  await lastWork;
}
