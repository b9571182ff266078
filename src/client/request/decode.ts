import type { Transform } from 'node:stream';
import { DataIO } from '../../utils/data-io.ts';
import { BehttpError, ignore } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import { listMembers } from '../../wire/fields.ts';
import { reasonOf, tooLarge } from '../failures.ts';
import { DerivedBody } from './bodies.ts';
import { copy } from './payload.ts';

const zlib = lazy<typeof import('node:zlib')>('node:zlib');
const CODINGS = ['gzip', 'x-gzip', 'deflate', 'br'];
/** Each layer costs a decoder's memory, and no real server stacks more. */
const MAX_LAYERS = 3;

/** Undoes a Content-Encoding. A body in a coding that was never asked for stays as it is. */
export function decodeBody(body: DataIO, contentEncoding: string, maxBytes: number): DataIO {
  const codings = listMembers(contentEncoding).filter((coding) => coding !== 'identity');
  if (!codings.every((coding) => CODINGS.includes(coding))) return body;
  if (codings.length > MAX_LAYERS) {
    body.Close();
    throw undecodable(`it is compressed ${codings.length} times over`);
  }
  return codings.reduceRight(
    (source, coding) => new DerivedBody(source, decode(source, coding, maxBytes)),
    body,
  );
}

async function* decode(source: DataIO, coding: string, maxBytes: number): AsyncGenerator<Buffer> {
  const first = await source.Read();
  if (first === null) return;
  source.unread.unshift(first);

  const decoder = createDecoder(coding, first[0] as number);
  const decoded = DataIO.From(decoder);
  const feeding = copy(source, decoded).then(() => void decoder.end());
  feeding.catch((error) => decoder.destroy(error));
  let length = 0;
  try {
    for await (const piece of decoded) {
      length += piece.length;
      if (length > maxBytes) throw tooLarge('bodyBytes', maxBytes);
      yield piece;
    }
    // The compressed data may end before the message does, which can still be cut short.
    await feeding;
  } catch (error) {
    if (error instanceof BehttpError) throw error;
    throw undecodable(`it is not valid ${coding} (${reasonOf(error)})`, error);
  } finally {
    decoder.on('error', ignore).destroy();
  }
}

function createDecoder(coding: string, firstByte: number): Transform {
  if (coding === 'br') return zlib().createBrotliDecompress();
  if (coding !== 'deflate') return zlib().createGunzip();
  // Some servers leave out the zlib wrapper, whose first byte names method 8.
  return (firstByte & 0x0f) === 8 ? zlib().createInflate() : zlib().createInflateRaw();
}

function undecodable(problem: string, cause?: unknown): BehttpError {
  const message = `The reply's body cannot be decoded: ${problem}. Set decode: false to get it raw.`;
  return new BehttpError('BEHTTP_DECODING_FAILED', message, { cause });
}
