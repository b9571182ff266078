// What the system has in its cache comes sooner by a synchronous call than by a trip to the thread
// pool. What it must fetch would hold up every connection. Nothing says beforehand which it will
// be, so the calls are timed, and a thread that has been kept waiting uses the pool for a while.
import * as fs from 'node:fs';
import { performance } from 'node:perf_hooks';
import { promisify } from 'node:util';
import { isAbsence } from './faults.ts';
import { fromSystem, toSystem } from './names.ts';

/** Calls that are answered from memory take less than this. */
const QUICK_MS = 0.25;
/** The part of its time that a thread may spend waiting beyond that. */
const WAITING_SHARE = 0.1;
/** Waits may add up to this much at once, since the scheduler and the collector cause some too. */
const BURST_MS = 20;
/** A read of more than this is left to the pool even when the disk is quick. */
export const MAX_QUICK_BYTES = 32 * 1024;

/** When the waits so far will have shrunk to their share. */
let paidOff = 0;

export function isQuick(): boolean {
  return paidOff - performance.now() < BURST_MS / WAITING_SHARE;
}

/** Makes a few synchronous calls, and takes note if they had to wait. Ask `isQuick` first. */
export function timed<Result>(calls: () => Result): Result {
  const start = performance.now();
  try {
    return calls();
  } finally {
    const end = performance.now();
    // Quick calls make up for slow ones: on a busy machine one in many loses the processor.
    paidOff = Math.max(paidOff, end) + (end - start - QUICK_MS) / WAITING_SHARE;
  }
}

/** Undefined if there is nothing of that name. */
export function statSync(path: string): fs.Stats | undefined {
  try {
    return fs.statSync(toSystem(path), { throwIfNoEntry: false });
  } catch (error) {
    return unlessAbsent(error);
  }
}

export function stat(path: string): fs.Stats | undefined | Promise<fs.Stats | undefined> {
  return isQuick()
    ? timed(() => statSync(path))
    : fs.promises.stat(toSystem(path)).catch(unlessAbsent);
}

export function lstat(path: string): fs.Stats | undefined | Promise<fs.Stats | undefined> {
  const place = toSystem(path);
  if (!isQuick()) return fs.promises.lstat(place).catch(unlessAbsent);
  try {
    return timed(() => fs.lstatSync(place, { throwIfNoEntry: false }));
  } catch (error) {
    return unlessAbsent(error);
  }
}

export function realPathSync(path: string): string {
  return fromSystem(fs.realpathSync.native(toSystem(path), 'latin1'));
}

export function realPath(path: string): string | Promise<string> {
  if (isQuick()) return timed(() => realPathSync(path));
  return fs.promises.realpath(toSystem(path), 'latin1').then(fromSystem);
}

export function open(path: string, flags: number): number | Promise<number> {
  const place = toSystem(path);
  if (!isQuick()) return promisify(fs.open)(place, flags);
  return timed(() => fs.openSync(place, flags));
}

export function fstat(descriptor: number): fs.Stats | Promise<fs.Stats> {
  if (!isQuick()) return promisify(fs.fstat)(descriptor);
  return timed(() => fs.fstatSync(descriptor));
}

/** Gives the number of bytes that were read. */
export function read(descriptor: number, into: Buffer, position: number): number | Promise<number> {
  if (into.length <= MAX_QUICK_BYTES && isQuick()) {
    return timed(() => fs.readSync(descriptor, into, 0, into.length, position));
  }
  return new Promise((resolve, reject) => {
    fs.read(descriptor, into, 0, into.length, position, (error, count) =>
      error ? reject(error) : resolve(count),
    );
  });
}

export function close(descriptor: number): void | Promise<void> {
  return isQuick() ? timed(() => fs.closeSync(descriptor)) : promisify(fs.close)(descriptor);
}

export function unlessAbsent(error: unknown): undefined {
  if (isAbsence(error)) return undefined;
  throw error;
}
