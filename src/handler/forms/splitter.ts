// The parts of a multipart body (RFC 2046 §5.1.1), as busboy's Dicer finds them.
import type { Readable, Writable } from 'node:stream';
import { ByteBuilder, EMPTY } from '../../utils/bytes.ts';
import type { DataIO } from '../../utils/data-io.ts';
import { ignore } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import { headerParameter } from '../../utils/text.ts';
import { invalidBody } from '../request/body.ts';

type Dicer = new (options: { boundary: string; partHwm: number }) => Writable;

// The layer of busboy above Dicer drops a malformed part, and misreads a charset, without a word.
const busboy = lazy<{ Dicer: Dicer }>('@fastify/busboy');

/** The RFC allows 70, and Dicer's search can take no more than this. */
const MAX_BOUNDARY = 250;
const MAX_HEAD_BYTES = 80 * 1024;
/** Dicer makes a stream for every part in what it is given, before any limit can count them. */
const SLICE_BYTES = 64 * 1024;
const BLANK_LINE = Buffer.from('\r\n\r\n');

/** Reads the source only as far as it is asked to, so memory stays flat however slow the disk is. */
export class PartSplitter {
  readonly #source: DataIO;
  readonly #dicer: Writable;
  readonly #found: Readable[] = [];
  #part: Readable | undefined;
  /** Content that came along with the head. */
  #afterHead: Buffer = EMPTY;
  #closed = false;

  constructor(source: DataIO, contentType: string) {
    const boundary = headerParameter(contentType, 'boundary');
    if (!boundary || Buffer.byteLength(boundary) > MAX_BOUNDARY) {
      throw invalidBody('The Content-Type of a multipart form needs a boundary.');
    }
    this.#source = source;
    this.#dicer = dicerOfWholeParts(boundary);
    this.#dicer.on('part', (part: Readable) => this.#found.push(part));
    this.#dicer.on('finish', () => {
      this.#closed = true;
    });
  }

  /** The next bytes of this part, or null at its end. */
  async content(): Promise<Buffer | null> {
    const early = this.#afterHead;
    this.#afterHead = EMPTY;
    if (early.length > 0) return early;
    const part = this.#part;
    while (part) {
      const piece: Buffer | null = part.read();
      if (piece) return piece;
      // A stream tells of its end a tick after the read that meets it.
      await new Promise((resolve) => process.nextTick(resolve));
      if (part.readableEnded) break;
      await this.#feed();
    }
    return null;
  }

  /** Skips to the next part and returns its header lines, as Latin-1. After the last, undefined. */
  async nextHead(): Promise<string | undefined> {
    while (await this.content());
    while (this.#found.length === 0 && !this.#closed) await this.#feed();
    this.#part = this.#found.shift();
    if (!this.#part) return undefined;
    const [padding = '', ...lines] = (await this.#readHead()).split('\r\n');
    if (/^[ \t]*$/.test(padding)) return lines.join('\r\n');
    throw invalidBody('A line of the form begins with its boundary and goes on. Choose another.');
  }

  async #readHead(): Promise<string> {
    const head = new ByteBuilder();
    for (let piece = await this.content(); piece; piece = await this.content()) {
      const from = Math.max(0, head.length - BLANK_LINE.length + 1);
      head.append(piece);
      const bytes = head.peek();
      const end = bytes.indexOf(BLANK_LINE, from);
      if ((end === -1 ? head.length : end) > MAX_HEAD_BYTES) {
        throw invalidBody(`The head of a part is longer than ${MAX_HEAD_BYTES} bytes.`);
      }
      if (end === -1) continue;
      this.#afterHead = bytes.subarray(end + BLANK_LINE.length);
      return bytes.toString('latin1', 0, end);
    }
    // A part may be a head alone.
    const text = head.peek().toString('latin1');
    if (text.endsWith('\r\n')) return text.slice(0, -2);
    throw invalidBody('The head of a part has no end. End each of its lines with CRLF.');
  }

  async #feed(): Promise<void> {
    const piece = await this.#source.Read(SLICE_BYTES);
    if (piece === null) {
      throw invalidBody(
        'The multipart form ends before its last boundary. Check the boundary, and end lines with CRLF.',
      );
    }
    this.#dicer.write(piece);
  }
}

/**
 * A Dicer that leaves each head in its part. Its own reader of heads loses one that follows padding
 * or has no body, and cuts a long one short. No option turns that off, so package.json pins the
 * version whose flag this is. It never pauses either, as it is fed only on demand.
 */
function dicerOfWholeParts(boundary: string): Writable {
  const dicer = new (busboy().Dicer)({ boundary, partHwm: Number.MAX_SAFE_INTEGER });
  return Object.defineProperty(dicer, '_inHeader', { get: () => false, set: ignore });
}
