// Finding the parts of a multipart body (RFC 2046 §5.1.1).
import { ByteBuilder, EMPTY } from '../../utils/bytes.ts';
import type { DataIO } from '../../utils/data-io.ts';
import { headerParameter } from '../../utils/text.ts';
import { invalidBody } from '../request/body.ts';

/** The RFC allows 70. */
const MAX_BOUNDARY = 250;
const MAX_HEAD_BYTES = 80 * 1024;
const CRLF = Buffer.from('\r\n');
const BLANK_LINE = Buffer.from('\r\n\r\n');

/** Reads the source only as far as it is asked to, so memory stays flat however slow the disk is. */
export class PartScanner {
  readonly #source: DataIO;
  readonly #delimiter: Buffer;
  /** What has been read and not given out. The first boundary needs no line end before it. */
  #held: Buffer = CRLF;
  #atDelimiter = false;
  /** Content that came along with the head. */
  #afterHead: Buffer = EMPTY;

  constructor(source: DataIO, contentType: string) {
    const boundary = headerParameter(contentType, 'boundary');
    if (!boundary || boundary.length > MAX_BOUNDARY) {
      throw invalidBody('The Content-Type of a multipart form needs a boundary.');
    }
    this.#source = source;
    this.#delimiter = Buffer.from(`\r\n--${boundary}`, 'latin1');
  }

  /** The next bytes of this part, or null at its end. */
  async content(): Promise<Buffer | null> {
    const early = this.#afterHead;
    this.#afterHead = EMPTY;
    if (early.length > 0) return early;
    while (!this.#atDelimiter) {
      const held = this.#held;
      const found = held.indexOf(this.#delimiter);
      const end = found === -1 ? this.#possibleStart() : found;
      this.#atDelimiter = found !== -1;
      this.#held = held.subarray(found === -1 ? end : end + this.#delimiter.length);
      if (end > 0) return held.subarray(0, end);
      if (found === -1) await this.#readMore();
    }
    return null;
  }

  /** Skips to the next part and returns its header lines, as Latin-1. After the last, undefined. */
  async nextHead(): Promise<string | undefined> {
    while (await this.content());
    while (this.#held.length < 2) await this.#readMore();
    if (this.#held.toString('latin1', 0, 2) === '--') return undefined;
    this.#atDelimiter = false;
    const [padding = '', ...lines] = (await this.#readHead()).split('\r\n');
    if (/^[ \t]*$/.test(padding)) return lines.join('\r\n');
    throw invalidBody('A line of the form begins with its boundary and goes on. Choose another.');
  }

  /** A part may be a head alone, so it is found within the content. */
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
    const text = head.peek().toString('latin1');
    if (text.endsWith('\r\n')) return text.slice(0, -2);
    throw invalidBody('The head of a part has no end. End each of its lines with CRLF.');
  }

  /** Where the held bytes may begin a delimiter whose rest has not arrived. */
  #possibleStart(): number {
    const held = this.#held;
    const last = held.lastIndexOf(CRLF[0] as number);
    const tail = last === -1 ? EMPTY : held.subarray(last);
    return tail.equals(this.#delimiter.subarray(0, tail.length))
      ? held.length - tail.length
      : held.length;
  }

  async #readMore(): Promise<void> {
    const piece = await this.#source.Read();
    if (piece === null) {
      throw invalidBody(
        'The multipart form ends before its last boundary. Check the boundary, and end lines with CRLF.',
      );
    }
    this.#held = this.#held.length === 0 ? piece : Buffer.concat([this.#held, piece]);
  }
}
