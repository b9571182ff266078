// What a reply's body may be, and how each kind is sent.
import { DataIO } from '../../utils/data-io.ts';
import { BehttpError, describe } from '../../utils/errors.ts';
import { isPromise } from '../../utils/settle.ts';
import type { DataSource } from '../../utils/sources.ts';

/** A string, bytes, a stream or async iterable, or any other value as JSON. */
export type ReplyBody = DataSource | object | number | boolean | null | undefined;

export type Content = string | Uint8Array | DataIO;

export const PLAIN_TEXT = 'text/plain; charset=utf-8';
export const JSON_TEXT = 'application/json; charset=utf-8';

export function toContent(body: ReplyBody): Content {
  if (typeof body === 'string' || body instanceof Uint8Array) return body;
  if (body === undefined || body === null) return '';
  if (isPlain(body)) return JSON.stringify(body);
  if (ArrayBuffer.isView(body))
    return new Uint8Array(body.buffer, body.byteOffset, body.byteLength);
  if (body instanceof ArrayBuffer) return new Uint8Array(body);
  if (isStream(body)) return DataIO.From(body);
  if (typeof body !== 'function' && !isPromise(body) && !isCollection(body)) {
    return JSON.stringify(body);
  }
  throw new BehttpError(
    'BEHTTP_INVALID_ARGUMENT',
    `A body cannot be ${describe(body)}. Await a promise, and make a collection an array or object.`,
  );
}

/** The Content-Type for a body that was given none. Bytes and streams could be anything. */
export function defaultType(body: ReplyBody, content: Content): string | undefined {
  if (typeof content !== 'string' || body === undefined || body === null) return undefined;
  return typeof body === 'string' ? PLAIN_TEXT : JSON_TEXT;
}

/** The common case, decided without touching the globals that Node loads on first use. */
function isPlain(body: NonNullable<ReplyBody>): body is number | boolean {
  if (typeof body !== 'object') return typeof body === 'number' || typeof body === 'boolean';
  return Array.isArray(body) || (body.constructor === Object && !(Symbol.asyncIterator in body));
}

function isStream(body: object): body is DataSource & object {
  return typeof body === 'object' && (Symbol.asyncIterator in body || body instanceof Blob);
}

/** JSON would turn a Map, a Set or a generator into `{}` without a word. */
function isCollection(body: object): boolean {
  return typeof body === 'object' && Symbol.iterator in body && !('toJSON' in body);
}
