import { ByteBuilder, type ByteQueue, wholeCharacters } from './bytes.ts';
import { DataIO } from './data-io.ts';
import { BehttpError, HTTPError } from './errors.ts';
import { checkArgument, is, rule } from './options.ts';

const MAX_LINE = 1024 * 1024;
const NEWLINE = 0x0a;
const LENGTH = is.either(is.integer(1), is.oneOf(Infinity));
const DELIMITER = rule('one character or more', (value) => typeof value === 'string' && !!value);

/**
 * Reads one line, without its delimiter (a CR stays). Resolves to `null` at the end.
 * With `length` it returns at most that many bytes, never half a character, and leaves the rest
 * for the next call. Without it, a line over 1 MiB throws.
 * @example for (let line; (line = await io_getline(request.body)) !== null; ) console.log(line);
 */
export async function io_getline(
  io: DataIO,
  length?: number,
  delim = '\n',
): Promise<string | null> {
  if (length !== undefined) checkArgument('io_getline: length', length, LENGTH);
  if (delim !== '\n') checkArgument('io_getline: delim', delim, DELIMITER);
  const atHand = delim === '\n' ? lineAtHand(io.unread, length ?? MAX_LINE) : undefined;
  return atHand ?? (await readLine(io, length, Buffer.from(delim)));
}

/** Most lines lie whole in the piece that has already arrived. */
function lineAtHand(unread: ByteQueue, limit: number): string | undefined {
  const piece = unread.peek();
  const end = piece?.indexOf(NEWLINE) ?? -1;
  if (end === -1 || end > limit) return undefined;
  unread.skip(end + 1);
  return piece?.toString('utf8', 0, end);
}

async function readLine(
  io: DataIO,
  length: number | undefined,
  delimiter: Buffer,
): Promise<string | null> {
  const limit = length ?? MAX_LINE;
  const { bytes, end } = await readPast(io, delimiter, limit);
  if (bytes.length === 0) return null;
  const lineLength = end === -1 ? bytes.length : end;
  if (lineLength <= limit) {
    if (end !== -1) io.unread.unshift(bytes.subarray(end + delimiter.length));
    return bytes.toString('utf8', 0, lineLength);
  }

  const cut = length === undefined ? 0 : wholeCharacters(bytes, length);
  io.unread.unshift(bytes.subarray(cut));
  if (cut > 0) return bytes.toString('utf8', 0, cut);
  throw length === undefined ? lineTooLong(io) : characterTooLong(length);
}

/** Reads until the delimiter has come, the line is surely longer than `limit`, or `io` ends. */
async function readPast(
  io: DataIO,
  delimiter: Buffer,
  limit: number,
): Promise<{ bytes: Buffer; end: number }> {
  const line = new ByteBuilder();
  // A delimiter of several bytes may straddle two pieces.
  let overlap: Buffer | undefined;
  while (line.length < limit + delimiter.length) {
    const piece = io.unread.shift() ?? (await readMore(io));
    if (piece === null) break;
    line.append(piece);
    const searched = overlap ? Buffer.concat([overlap, piece]) : piece;
    const found = searched.indexOf(delimiter);
    if (found !== -1) return { end: line.length - searched.length + found, bytes: line.take() };
    if (delimiter.length > 1) overlap = searched.subarray(1 - delimiter.length);
  }
  return { bytes: line.take(), end: -1 };
}

/** A subclass with a `Read` of its own would never see bytes that were put back, so take none. */
function readMore(io: DataIO): Promise<Buffer | null> {
  return io.Read(io.Read === DataIO.prototype.Read ? Infinity : 1);
}

function lineTooLong(io: DataIO): Error {
  const code = 'BEHTTP_LINE_TOO_LONG';
  if (io.isRequestBody) return new HTTPError(413, 'A line is longer than 1 MiB.', { code });
  return new BehttpError(code, 'A line is longer than 1 MiB. Give io_getline a length to read it.');
}

function characterTooLong(length: number): Error {
  return new BehttpError(
    'BEHTTP_INVALID_ARGUMENT',
    `io_getline: the next character is longer than length ${length}. Any character fits in 4.`,
  );
}
