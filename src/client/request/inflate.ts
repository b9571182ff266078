// Decompressing from a DataIO, of which nothing is taken past the end of the compressed data.
import type { Transform } from 'node:stream';
import type { Zlib } from 'node:zlib';
import { EMPTY } from '../../utils/bytes.ts';
import type { DataIO } from '../../utils/data-io.ts';
import { ignore } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';

export const GZIP_MAGIC = Buffer.from([0x1f, 0x8b]);
export const DEFLATE_METHOD = 8;
const FLAG = { headerCheck: 2, extra: 4, name: 8, comment: 16 };

const zlib = lazy<typeof import('node:zlib')>('node:zlib');

export async function* inflate(source: DataIO, decoder: Transform & Zlib): AsyncGenerator<Buffer> {
  let latest = EMPTY;
  let fed = 0;
  const feed = async () => {
    while (fed === decoder.bytesWritten && !decoder.destroyed) {
      const piece = await source.Read();
      if (piece === null) return void decoder.end();
      latest = piece;
      fed += piece.length;
      await new Promise((resolve) => decoder.write(piece, resolve));
    }
  };
  decoder.on('error', ignore);
  feed().catch((error) => decoder.destroy(error));
  // A decoder ends by itself at the first byte that is not its own.
  yield* decoder;
  source.unread.unshift(latest.subarray(latest.length - (fed - decoder.bytesWritten)));
}

/** RFC 1952. Node's own gunzip fails at stray bytes after the last member, and loses its text. */
export async function* gunzip(source: DataIO): AsyncGenerator<Buffer> {
  do {
    await skipHeader(source);
    let check = 0;
    let length = 0;
    for await (const piece of inflate(source, zlib().createInflateRaw())) {
      check = (zlib().crc32 ?? crc32)(piece, check);
      length += piece.length;
      yield piece;
    }
    const trailer = await take(source, 8);
    if (trailer.readUInt32LE(0) !== check || trailer.readUInt32LE(4) !== length % 2 ** 32) {
      throw new Error('its checksum is wrong');
    }
  } while ((await peek(source, 2)).equals(GZIP_MAGIC));
}

/** The next `count` bytes, or fewer at the end. They stay to be read. */
export async function peek(source: DataIO, count: number): Promise<Buffer> {
  const pieces: Buffer[] = [];
  for (let wanted = count; wanted > 0; ) {
    const piece = await source.Read(wanted);
    if (piece === null) break;
    pieces.push(piece);
    wanted -= piece.length;
  }
  const bytes = Buffer.concat(pieces);
  source.unread.unshift(bytes);
  return bytes;
}

async function take(source: DataIO, count: number): Promise<Buffer> {
  const bytes = await peek(source, count);
  if (bytes.length < count) throw new Error('it ends too early');
  if (count > 0) source.unread.shift(count);
  return bytes;
}

async function skipHeader(source: DataIO): Promise<void> {
  const header = await take(source, 10);
  if (!header.subarray(0, 2).equals(GZIP_MAGIC) || header[2] !== DEFLATE_METHOD) {
    throw new Error('its header is wrong');
  }
  const flags = header.readUInt8(3);
  if (flags & FLAG.extra) await take(source, (await take(source, 2)).readUInt16LE());
  if (flags & FLAG.name) await skipString(source);
  if (flags & FLAG.comment) await skipString(source);
  if (flags & FLAG.headerCheck) await take(source, 2);
}

async function skipString(source: DataIO): Promise<void> {
  for (let piece = await source.Read(); piece !== null; piece = await source.Read()) {
    const end = piece.indexOf(0);
    if (end !== -1) return source.unread.unshift(piece.subarray(end + 1));
  }
}

/** For Node before 20.15, whose zlib does not offer it. */
export function crc32(bytes: Buffer, earlier: number): number {
  let sum = ~earlier;
  for (const byte of bytes) {
    sum ^= byte;
    for (let bit = 0; bit < 8; bit++) sum = (sum >>> 1) ^ (sum & 1 ? 0xedb88320 : 0);
  }
  return ~sum >>> 0;
}
