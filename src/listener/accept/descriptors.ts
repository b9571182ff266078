// The process's limit on open files. At the limit libuv resets new connections and tells nobody,
// and no worker can be started, so the listener stops short of it.
import { closeSync, openSync, readdirSync, readFileSync } from 'node:fs';
import { devNull } from 'node:os';
import { codeOf } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';

const childProcess = lazy<typeof import('node:child_process')>('node:child_process');

let limit: number | undefined;

/** Infinity where there is none, or it cannot be found. */
export function descriptorLimit(): number {
  limit ??= Number(readLimit()) || Infinity;
  return limit;
}

function readLimit(): string | undefined {
  try {
    if (process.platform === 'win32') return undefined;
    if (process.platform === 'linux')
      return /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1];
    return childProcess().execFileSync('/bin/sh', ['-c', 'ulimit -n'], { encoding: 'latin1' });
  } catch {
    return undefined;
  }
}

/** What connections must leave over, for handlers' files and for starting workers. */
export function descriptorReserve(workers: number): number {
  return Math.min(Math.floor(descriptorLimit() / 4), 64 + 32 * workers);
}

export function descriptorsInUse(): number {
  try {
    return readdirSync('/dev/fd').length;
  } catch {
    return 0;
  }
}

export function outOfDescriptors(): boolean {
  try {
    closeSync(openSync(devNull, 'r'));
    return false;
  } catch (error) {
    return codeOf(error) === 'EMFILE' || codeOf(error) === 'ENFILE';
  }
}
