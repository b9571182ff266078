// What crosses between a messenger and a looper, and how much of it may wait.
import { cloneSize } from '../utils/clone-size.ts';
import { BehttpError, HTTPError, toError } from '../utils/errors.ts';
import { type Copied, flatCopy } from './flat-copy.ts';

/** Both travel in arrays, one for each turn of the sender's event loop. */
export type Call = [id: number, what: string, args: unknown[], size: number, isPost: boolean];
export type Answer = [id: number, result: unknown] | [id: number, thrown: Thrown, failed: true];

const MiB = 1024 * 1024;
/** The arguments of one message, or one result. */
export const MESSAGE_BYTES = 64 * MiB;
/** What one thread may have unanswered, and what a looper holds for all threads together. */
export const SENDER_LIMIT = { messages: 20_000, bytes: 64 * MiB };
export const LOOPER_LIMIT = { messages: 100_000, bytes: 256 * MiB };
/** With this much of its answers unread, a thread's further messages wait. */
export const UNREAD_BYTES = 64 * MiB;
/** The id of no call. Its result is a number of bytes, which the caller sends back as it reads it. */
export const RECEIPT = 0;

/** Structured clone would strip an error of its class and its fields. */
export type Thrown =
  | { value: unknown }
  | { kind: number; fields: Record<string, unknown>; hidden: object; cause?: Thrown };

/** Each comes before those that it extends. */
const KINDS = [HTTPError, BehttpError, TypeError, RangeError, SyntaxError, URIError, Error];
const DEEPEST_CAUSE = 8;

/** A copy, since the originals may change before their batch leaves. `what` names them in an error. */
export function snapshot(values: unknown[], what: () => string): Copied {
  try {
    const copied = flatCopy(values) ?? deepCopy(values);
    if (copied.size <= MESSAGE_BYTES) return copied;
    throw new RangeError(`it has more than ${MESSAGE_BYTES} bytes.`);
  } catch (cause) {
    const problem = `${what()} cannot cross threads: ${toError(cause).message}`;
    throw new BehttpError('BEHTTP_NOT_CLONEABLE', `${problem} Pass plain data.`, { cause });
  }
}

function deepCopy(values: unknown[]): Copied {
  const copy = structuredClone(values);
  return { copy, size: cloneSize(copy) };
}

/** Never throws. What cannot be cloned is left out of an error, and described if it is all there is. */
export function packThrown(thrown: unknown, depth = 0): Thrown {
  try {
    if (thrown instanceof Error) return packError(thrown, depth);
    const [kept] = cloneable([['value', thrown]]);
    return kept ? { value: kept[1] } : packError(new Error(toError(thrown).message), depth);
  } catch {
    return packError(new Error('Something was thrown that cannot be read'), depth);
  }
}

function packError(error: Error, depth: number): Thrown {
  const { name, message, stack, cause } = error;
  const own = Object.entries(error).filter(([key]) => key !== 'cause');
  return {
    kind: KINDS.findIndex((kind) => error instanceof kind),
    fields: Object.fromEntries(cloneable(own)),
    hidden: { name: String(name), message: String(message), stack: String(stack) },
    cause:
      cause === undefined || depth === DEEPEST_CAUSE ? undefined : packThrown(cause, depth + 1),
  };
}

function cloneable(entries: [string, unknown][]): [string, unknown][] {
  return entries.flatMap(([key, value]): [string, unknown][] => {
    try {
      return [[key, snapshot([value], () => key).copy[0]]];
    } catch {
      return [];
    }
  });
}

/** Measured part by part, since each may be nested as deep as a message can be. */
export function thrownSize(thrown: Thrown): number {
  if ('value' in thrown) return cloneSize(thrown.value);
  const { fields, hidden, cause } = thrown;
  const own = [hidden, ...Object.values(fields)].map(cloneSize);
  return own.reduce((sum, size) => sum + size, cause ? thrownSize(cause) : 0);
}

export function unpackThrown(thrown: Thrown): unknown {
  if ('value' in thrown) return thrown.value;
  const { kind, fields, hidden, cause } = thrown;
  const options = cause && { cause: unpackThrown(cause) };
  const error: Error = Reflect.construct(Error, ['', options], KINDS[kind] ?? Error);
  for (const [key, value] of Object.entries({ ...hidden, ...fields })) {
    const enumerable = Object.hasOwn(fields, key);
    Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true });
  }
  return error;
}

/** An HTTPError, so that a route which does not catch it answers as an overloaded server should. */
export function busy(name: string): HTTPError {
  return new HTTPError(503, `Too many messages are waiting for ${name}. Try again shortly.`, {
    code: 'BEHTTP_LOOPER_BUSY',
    headers: { 'Retry-After': 1 },
  });
}

/** `how` completes the sentence "The looper …". */
export function looperEnded(name: string, how: string, cause?: unknown): BehttpError {
  const message = `The looper ${name} ${how.replace(/\.$/, '')}. The next message starts a fresh one.`;
  return new BehttpError('BEHTTP_LOOPER_ENDED', message, cause === undefined ? {} : { cause });
}
