// Most messages are a few primitives and perhaps one record of them. To copy those by hand is
// several times quicker than structuredClone, and gives the same.
import { types } from 'node:util';
import { LIST_BYTES, sizeOfPrimitive } from '../utils/clone-size.ts';

export interface Copied {
  copy: unknown[];
  size: number;
}

type Plain = Record<string, unknown>;

/** Undefined if `values` are not so simple. Two records might be one, which a clone would keep. */
export function flatCopy(values: unknown[]): Copied | undefined {
  let copy = values;
  let size = LIST_BYTES;
  for (let at = 0; at < values.length; at++) {
    const value = values[at];
    size += sizeOfPrimitive(value);
    if (isPrimitive(value)) continue;
    if (copy !== values || !isPlain(value)) return undefined;
    const record = { ...value };
    for (const key in record) {
      if (!isPrimitive(record[key])) return undefined;
      size += sizeOfPrimitive(key) + sizeOfPrimitive(record[key]);
    }
    copy = values.slice();
    copy[at] = record;
  }
  return { copy, size };
}

/** Whether it crosses as it is, and cannot change on the way. */
function isPrimitive(value: unknown): boolean {
  const type = typeof value;
  return value === null || (type !== 'object' && type !== 'function' && type !== 'symbol');
}

function isPlain(value: unknown): value is Plain {
  return !types.isProxy(value) && Object.getPrototypeOf(value) === Object.prototype;
}
