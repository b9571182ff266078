// A worker that runs out of heap is replaced, but the listener's thread would end the process.
import { getHeapStatistics } from 'node:v8';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';

const KEY = 'behttp.heap';

/** The listener's heap limit. The threads that it starts inherit this, whatever their own is. */
const HEAP = (getEnvironmentData(KEY) as number | undefined) ?? getHeapStatistics().heap_size_limit;
setEnvironmentData(KEY, HEAP);

/** In bytes. A published message is unpacked there once. */
export const LARGEST_MESSAGE = Math.floor(HEAP / 8);

/** In characters. A logger makes several copies, and each must fit into a string. */
export const LARGEST_RECORD = Math.min(Math.floor(HEAP / 32), 64 * 2 ** 20);

/** In characters of JSON, or bytes of a clone: the error that ends a thread. */
export const LARGEST_ERROR = 2 ** 20;

/** What is kept of a text that is part of something too large. */
export function beginningOf(text: string): string {
  return text.length > 1000 ? `${text.slice(0, 1000)}…` : text;
}
