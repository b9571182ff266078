import type { DataIO } from '../../utils/data-io.ts';
import { BehttpError } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import { listMembers } from '../../wire/fields.ts';
import { reasonOf, tooLarge } from '../failures.ts';
import { DerivedBody } from './bodies.ts';
import { DEFLATE_METHOD, GZIP_MAGIC, gunzip, inflate, peek } from './inflate.ts';

const zlib = lazy<typeof import('node:zlib')>('node:zlib');
const CODINGS = ['gzip', 'x-gzip', 'deflate', 'br'];
/** Each layer costs a decoder's memory, and no real server stacks more. */
const MAX_LAYERS = 3;
const RAW = 'Set decode: false to get it raw.';

export function isDecodable(coding = ''): boolean {
  return CODINGS.includes(coding);
}

/** Undoes the codings that `header` lists. A body in a coding that was never asked for stays as it is. */
export function decodeBody(body: DataIO, header: string, maxBytes: number, remedy = RAW): DataIO {
  const codings = listMembers(header).filter((coding) => coding !== 'identity');
  if (!codings.every(isDecodable)) return body;
  if (codings.length > MAX_LAYERS) {
    body.Close();
    throw undecodable(`it is compressed ${codings.length} times over`, remedy);
  }
  return codings.reduceRight(
    (source, coding) => new DerivedBody(source, decode(source, coding, maxBytes, remedy)),
    body,
  );
}

async function* decode(
  source: DataIO,
  coding: string,
  maxBytes: number,
  remedy: string,
): AsyncGenerator<Buffer> {
  const [firstByte] = await peek(source, 1);
  if (firstByte === undefined) return;
  let length = 0;
  try {
    for await (const piece of decompress(source, coding, firstByte)) {
      length += piece.length;
      if (length > maxBytes) throw tooLarge('bodyBytes', maxBytes);
      yield piece;
    }
    // Stray bytes after the compressed data are dropped, but the message must still be whole.
    while ((await source.Read()) !== null);
  } catch (error) {
    if (error instanceof BehttpError) throw error;
    throw undecodable(`it is not valid ${coding} (${reasonOf(error)})`, remedy, error);
  }
}

/** Servers mix up gzip, deflate and deflate without its wrapper. The first byte tells. */
function decompress(source: DataIO, coding: string, firstByte: number): AsyncGenerator<Buffer> {
  if (coding === 'br') return inflate(source, zlib().createBrotliDecompress());
  if ((firstByte & 0x0f) === DEFLATE_METHOD) return inflate(source, zlib().createInflate());
  const isGzip = coding !== 'deflate' || firstByte === GZIP_MAGIC[0];
  return isGzip ? gunzip(source) : inflate(source, zlib().createInflateRaw());
}

function undecodable(problem: string, remedy: string, cause?: unknown): BehttpError {
  const message = `The reply's body cannot be decoded: ${problem}. ${remedy}`;
  return new BehttpError('BEHTTP_DECODING_FAILED', message, { cause });
}
