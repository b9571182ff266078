import { types } from 'node:util';

/** Cloning recurses, and what fits a worker's stack may not fit the listener's. */
const DEEPEST = 1000;
/** Roughly what a queue spends on a message, and on each value in it. */
const MESSAGE_BYTES = 256;
const VALUE_BYTES = 8;
/** What `cloneSize` gives for a list, before its items. */
export const LIST_BYTES = MESSAGE_BYTES + VALUE_BYTES;

/** Estimates the bytes of a message between threads. Throws if it is nested too deep to cross. */
export function cloneSize(message: unknown): number {
  return MESSAGE_BYTES + sizeOf(message, 0, new Set());
}

export function sizeOfPrimitive(value: unknown): number {
  return VALUE_BYTES + (typeof value === 'string' ? Buffer.byteLength(value) : 0);
}

function sizeOf(value: unknown, depth: number, seen: Set<object>): number {
  if (typeof value !== 'object' || value === null || seen.has(value)) return sizeOfPrimitive(value);
  if (depth === DEEPEST) throw new RangeError(`it is nested more than ${DEEPEST} deep.`);
  seen.add(value);
  if (types.isArrayBuffer(value)) return value.byteLength;
  if (value instanceof Blob) return value.size;
  let size = VALUE_BYTES;
  for (const part of partsOf(value)) size += sizeOf(part, depth + 1, seen);
  return size;
}

/** What a structured clone copies. A view takes all of its buffer along. */
function partsOf(value: object): Iterable<unknown> {
  if (ArrayBuffer.isView(value)) return [value.buffer];
  if (types.isMap(value)) return [...value].flat();
  if (types.isSet(value)) return value;
  if (types.isNativeError(value)) return [value.message, value.stack, value.cause];
  if (types.isStringObject(value)) return [value.valueOf()];
  return Array.isArray(value)
    ? Object.values(value)
    : [...Object.keys(value), ...Object.values(value)];
}
