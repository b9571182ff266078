import { types } from 'node:util';
import { BehttpError } from '../../utils/errors.ts';
import { checkArgument, is } from '../../utils/options.ts';
import { reasonOf } from './log-json.ts';

/** Cloning recurses, and what fits a worker's stack may not fit the listener's. */
const DEEPEST = 1000;
/** Roughly what a queue spends on a message, and on each value in it. */
const MESSAGE_BYTES = 256;
const VALUE_BYTES = 8;

export interface Publication {
  type: 'publish';
  topic: string;
  message: unknown;
  /** An estimate, in bytes. */
  size: number;
}

/** Runs `send`, unless the message cannot cross threads: that is an error for the publisher alone. */
export function publishing(topic: string, message: unknown, send: (it: Publication) => void): void {
  checkArgument('Publish: the topic', topic, is.string);
  try {
    const size = MESSAGE_BYTES + topic.length + sizeOf(message, 0, new Set());
    send({ type: 'publish', topic, message, size });
  } catch (cause) {
    const problem = `A message for "${topic}" cannot cross threads: ${reasonOf(cause)}`;
    throw new BehttpError('BEHTTP_NOT_CLONEABLE', `${problem} Publish plain data.`, { cause });
  }
}

function sizeOf(value: unknown, depth: number, seen: Set<object>): number {
  if (typeof value === 'string') return VALUE_BYTES + Buffer.byteLength(value);
  if (typeof value !== 'object' || value === null || seen.has(value)) return VALUE_BYTES;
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
  return Array.isArray(value) ? Object.values(value) : Object.entries(value).flat();
}
