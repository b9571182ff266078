// Content codings: the names of files that are stored in one, and the work of making or undoing it.
import { promisify } from 'node:util';
import { lazy } from '../../utils/lazy.ts';
import { type Encoding, EncodingJudge } from './encoding.ts';
import type { OpenFile } from './open-file.ts';

const zlib = lazy<typeof import('node:zlib')>('node:zlib');
const streams = lazy<typeof import('node:stream/promises')>('node:stream/promises');

export type Coding = 'br' | 'gzip' | 'identity';

export const SIBLINGS = [
  ['br', '.br'],
  ['gzip', '.gz'],
] as const;

/** Past this, Brotli gains little and makes the first client wait. */
const BROTLI_QUALITY = 5;
const PIECE_BYTES = 64 * 1024;

export async function compress(bytes: Buffer, coding: Coding): Promise<Buffer> {
  const { gzip, brotliCompress, constants } = zlib();
  const params = { [constants.BROTLI_PARAM_QUALITY]: BROTLI_QUALITY };
  const packed = await (coding === 'gzip'
    ? promisify(gzip)(bytes)
    : promisify(brotliCompress)(bytes, { params }));
  // The result is a slice of a larger block, which the cache would keep alive without counting it.
  const exact = Buffer.allocUnsafeSlow(packed.length);
  packed.copy(exact);
  return exact;
}

/** The encoding of the text in a compressed file. A damaged one is judged by what came out. */
export async function encodingInside(file: OpenFile, coding: Coding): Promise<Encoding> {
  const judge = new EncodingJudge();
  const { createGunzip, createBrotliDecompress } = zlib();
  const inflater = (coding === 'gzip' ? createGunzip : createBrotliDecompress)({
    chunkSize: PIECE_BYTES,
  });
  let whole = false;
  const feeding = streams()
    .pipeline(piecesOf(file), inflater)
    .catch(() => undefined);
  try {
    for await (const piece of inflater) {
      judge.take(piece);
      if (judge.isDone) break;
    }
    whole = inflater.readableEnded;
  } catch {
    // The client will meet the same fault, and say more of it than a missing charset does.
  }
  await feeding;
  return judge.verdict(whole);
}

async function* piecesOf(file: OpenFile): AsyncGenerator<Buffer> {
  const { size } = file.stats;
  for (let at = 0; at < size; at += PIECE_BYTES) {
    yield file.fill(Buffer.allocUnsafeSlow(Math.min(PIECE_BYTES, size - at)), at);
  }
}
