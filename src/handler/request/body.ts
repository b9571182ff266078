// Reading a request's body for its meaning: inflated, in its charset, and within the limits.
import { pipeline, Readable, type Transform } from 'node:stream';
import { DataIO } from '../../utils/data-io.ts';
import { describe, HTTPError, ignore, toError } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import { decodeText, headerParameter, isKnownCharset } from '../../utils/text.ts';
import { bodyTooLarge } from '../../wire/faults.ts';
import { findField, listMembers } from '../../wire/fields.ts';
import type { RequestHead } from '../../wire/message.ts';
import type { Limits } from '../server.ts';

const zlib = lazy<typeof import('node:zlib')>('node:zlib');

const DECODERS = new Map<string, () => Transform>([
  ['gzip', () => zlib().createGunzip()],
  ['x-gzip', () => zlib().createGunzip()],
  ['deflate', () => zlib().createInflate()],
  ['br', () => zlib().createBrotliDecompress()],
]);
const MAX_CODINGS = 2;

export function invalidBody(message: string, cause?: unknown): HTTPError {
  return new HTTPError(400, message, { code: 'BEHTTP_INVALID_BODY', cause });
}

export function unsupportedBody(message: string, headers?: Record<string, string>): HTTPError {
  return new HTTPError(415, message, { code: 'BEHTTP_UNSUPPORTED_BODY', headers });
}

/** The codings that are to be undone. Throws a 415 if they cannot be. */
export function contentCodings({ fields }: RequestHead): string[] {
  const declared = findField(fields, 'content-encoding');
  if (declared === undefined) return [];
  const codings = listMembers(declared).filter((coding) => coding !== 'identity');
  if (codings.length <= MAX_CODINGS && codings.every((coding) => DECODERS.has(coding))) {
    return codings;
  }
  const message = `The Content-Encoding ${describe(codings.join(', '))} is not supported.`;
  throw unsupportedBody(message, { 'Accept-Encoding': 'gzip, deflate, br' });
}

export function inflated(body: DataIO, codings: string[], maxBytes: number): DataIO {
  return codings.reduceRight(
    (source, coding) => DataIO.From(inflate(source, coding, maxBytes)),
    body,
  );
}

async function* inflate(source: DataIO, coding: string, limit: number): AsyncGenerator<Buffer> {
  const decoder = (DECODERS.get(coding) as () => Transform)();
  let total = 0;
  try {
    for await (const piece of pipeline(
      Readable.from(source, { highWaterMark: 1 }),
      decoder,
      ignore,
    )) {
      total += piece.length;
      if (total > limit) throw bodyTooLarge('bodyBytes', limit);
      yield piece;
    }
  } catch (error) {
    if (!(error instanceof Error && 'errno' in error)) throw error;
    throw invalidBody(`The body is not valid ${coding}: ${error.message}.`, error);
  }
}

/** Refuses a body that is sure to be too large before the client is asked to send it. */
export function checkDeclaredSize(head: RequestHead, { bufferedBytes }: Limits): void {
  if (head.bodyLength > bufferedBytes) throw bodyTooLarge('bufferedBytes', bufferedBytes);
}

export function declaredCharset({ fields }: RequestHead): string {
  const charset = headerParameter(findField(fields, 'content-type'), 'charset');
  return charset === undefined ? 'utf-8' : checkCharset(charset);
}

export function checkCharset(charset: string): string {
  if (isKnownCharset(charset)) return charset;
  throw unsupportedBody(`The charset ${describe(charset)} is not supported. Send UTF-8.`);
}

export function toText(bytes: Buffer, subject: string, charset: string): string {
  try {
    return decodeText(bytes, subject, charset);
  } catch (error) {
    throw invalidBody(toError(error).message, error);
  }
}

export function toJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw invalidBody(`The body is not valid JSON: ${toError(error).message}.`, error);
  }
}
