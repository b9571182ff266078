// Bodies whose length is known before they are read: Blobs, files and forms.
import { DataIO } from '../../utils/data-io.ts';
import { BehttpError } from '../../utils/errors.ts';
import type { DataSource } from '../../utils/sources.ts';

/** A Blob, or something else that has a size and can be read more than once. */
export interface SizedSource {
  readonly size: number;
  stream(): DataSource;
}

export type Part = Buffer | SizedSource;

export function sizeOf(part: Part): number {
  return Buffer.isBuffer(part) ? part.length : part.size;
}

/** The last byte is held until the size has proved true, so that a server never takes a fragment. */
export async function writePart(out: DataIO, part: Part): Promise<void> {
  if (Buffer.isBuffer(part)) return void out.Write(part);
  for await (const piece of piecesOf(part)) {
    out.Write(piece);
    await out.Flush();
  }
}

export async function checkEmpty(parts: Part[]): Promise<void> {
  for (const part of parts) if (!Buffer.isBuffer(part)) await piecesOf(part).next();
}

async function* piecesOf(part: SizedSource): AsyncGenerator<Buffer> {
  const source = DataIO.From(part.stream());
  let left = part.size;
  try {
    for await (const piece of source) {
      left -= piece.length;
      if (left < 0 || (left === 0 && (await source.Read()) !== null)) throw wrongSize(part, 'more');
      yield piece;
    }
    if (left > 0) throw wrongSize(part, 'fewer');
  } finally {
    source.Close();
  }
}

function wrongSize(part: SizedSource, actual: string): BehttpError {
  const cause =
    part instanceof Blob
      ? 'fs.openAsBlob miscounts a file of 4 GiB or more: send fs.createReadStream instead'
      : 'Send it when it has stopped changing';
  const message = `A file in the body should have ${part.size} bytes, but has ${actual}. ${cause}.`;
  return new BehttpError('BEHTTP_LENGTH_MISMATCH', message);
}
