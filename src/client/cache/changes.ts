// A reply that was on its way while its URL was invalidated must not be stored. So invalidations
// go into short logs, which a request reads before it is sent and again before it is stored.
import { uniqueSuffix } from '../request/save.ts';
import { sha256 } from './entry.ts';

/** A longer log starts afresh, which counts as a change to all of its URLs. */
export const MAX_LOG_BYTES = 2048;
const RESTART = '#';

/** Which of 256 logs a URL belongs to. */
export function logNameFor(url: string): string {
  return sha256(url).slice(0, 2);
}

export function lineFor(url: string): string {
  return `${sha256(url).slice(0, 16)}\n`;
}

export function restartedLog(): string {
  return `${RESTART}${uniqueSuffix()}\n`;
}

export function hasChanged(url: string, earlier: string, now: string): boolean {
  const added = now.slice(earlier.length);
  return !now.startsWith(earlier) || added.includes(RESTART) || added.includes(lineFor(url));
}
