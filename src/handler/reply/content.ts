// What a reply's body may be. A value is sent as what it is, or refused: never as something else.
import { types } from 'node:util';
import { BehttpError, describe } from '../../utils/errors.ts';
import { isPromise } from '../../utils/settle.ts';
import type { DataSource } from '../../utils/sources.ts';

/** A string, bytes, a stream or async iterable, or any other value as JSON. */
export type ReplyBody = DataSource | object | number | boolean | null | undefined;

export const PLAIN_TEXT = 'text/plain; charset=utf-8';
export const JSON_TEXT = 'application/json; charset=utf-8';

/** Marks a value that is a whole reply, and so no body. */
export const IS_REPLY = Symbol('is a reply');

/** The text or bytes of a body that is not a stream. Undefined stands for none. */
export function toData(body: ReplyBody): string | Uint8Array | undefined {
  if (typeof body === 'string' || body instanceof Uint8Array) return body;
  if (body === undefined || body === null) return undefined;
  if (isPlain(body)) return toJSONText(body);
  if (ArrayBuffer.isView(body)) {
    return new Uint8Array(body.buffer, body.byteOffset, body.byteLength);
  }
  return types.isAnyArrayBuffer(body) ? new Uint8Array(body) : toJSONText(body);
}

/** The Content-Type for a body that was given none. Bytes and streams could be anything. */
export function defaultType(body: ReplyBody, data: unknown): string | undefined {
  if (typeof data !== 'string') return undefined;
  return typeof body === 'string' ? PLAIN_TEXT : JSON_TEXT;
}

export function isStream(body: unknown): body is DataSource & object {
  if (typeof body !== 'object' || body === null) return false;
  if (Symbol.asyncIterator in body) return true;
  return !isPlain(body) && !(body instanceof Uint8Array) && body instanceof Blob;
}

/** JSON, where that holds the value. It would make `{}` of a Map or an Error without a word. */
export function toJSONText(value: unknown): string {
  const remedy = isPlain(value) ? undefined : remedyFor(value);
  const text = remedy === undefined ? JSON.stringify(value) : undefined;
  if (text !== undefined) return text;
  const message = `A body cannot be ${describe(value)}. ${remedy ?? 'Its toJSON returns nothing'}.`;
  throw new BehttpError('BEHTTP_INVALID_ARGUMENT', message);
}

/** The common case, decided without touching the globals that Node loads on first use. */
function isPlain(value: unknown): boolean {
  if (typeof value !== 'object') return Number.isFinite(value) || typeof value === 'boolean';
  return value === null || Array.isArray(value) || value.constructor === Object;
}

function remedyFor(value: unknown): string | undefined {
  if (typeof value !== 'object' || value === null) return 'Send a string, bytes or plain data';
  if (isPromise(value)) return 'Await the promise';
  if ('toJSON' in value) return undefined;
  if (IS_REPLY in value || isFetchResponse(value)) return 'Pass a whole response to SendReply';
  if (Symbol.iterator in value) return 'Make a collection an array or object';
  if (typeof (value as { pipe?: unknown }).pipe === 'function') {
    return 'Pipe it into request.BeginStream()';
  }
  const isOpaque = kindOf(value) !== 'Object' && Object.keys(value).length === 0;
  return isOpaque ? 'JSON would lose what it holds. Send its fields' : undefined;
}

/** By its tag, so that the Response of any copy of undici counts, and Node's is not loaded. */
export function isFetchResponse(value: unknown): value is Response {
  return typeof value === 'object' && !isPlain(value) && kindOf(value) === 'Response';
}

function kindOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1);
}
