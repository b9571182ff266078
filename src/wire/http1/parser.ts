import { EMPTY } from '../../utils/bytes.ts';
import { bodyTooLarge, headTooLarge, incomplete, malformed } from '../faults.ts';
import { type Fields, TEXT, TOKEN, trimmed } from '../fields.ts';
import type { WireLimits } from '../message.ts';
import { CHUNKED, type MessageHead, UNTIL_CLOSE } from './head.ts';
import { Input } from './input.ts';

type State = 'start' | 'fields' | 'data' | 'chunk-size' | 'chunk-end' | 'trailers';

const QUOTED = '"(?:[\\t !#-\\[\\]-~\\x80-\\xff]|\\\\[\\t -~\\x80-\\xff])*"';
const EXTENSION = `[ \\t]*;[ \\t]*${TOKEN}(?:[ \\t]*=[ \\t]*(?:${TOKEN}|${QUOTED}))?`;
const CHUNK_SIZE = new RegExp(`([0-9A-Fa-f]+)(?:${EXTENSION})*\\r\\n`, 'y');
const FIELD_LINE = new RegExp(`${TOKEN}:${TEXT}\\r\\n`, 'y');
const CR = 0x0d;

/**
 * HTTP/1.1 messages out of bytes (RFC 9112), strictly and incrementally. Push what arrives, then
 * call `readHead`, and `readBody` for as long as `inBody`. Both return null for "need more data".
 * A fault throws an HTTPError, after which the parser must not be used.
 */
export abstract class MessageParser<Head extends MessageHead> {
  /** The trailer fields of the latest chunked body. */
  trailers: Fields | undefined;

  readonly #input = new Input();
  readonly #limits: WireLimits;
  #state: State = 'start';
  #head: Head | undefined;
  #framing = 0;
  /** The bytes so far of the head, trailer section or chunk-size line being read. */
  #sectionBytes = 0;
  #bodyBytes = 0;
  /** The bytes still to come of the body, or of the current chunk. */
  #remaining = 0;

  constructor(limits: WireLimits) {
    this.#limits = limits;
  }

  /** Parses `line.slice(start, end)`, which includes its line end. */
  protected abstract parseStartLine(line: string, start: number, end: number): Head;

  /** Checks a complete head and works out its framing. */
  protected abstract completeHead(head: Head): void;

  /**
   * This and the next two get a line that the grammar refuses, with its line end, so that a
   * subclass can read it after all. Returns false if the line ends its section.
   */
  protected readOddField(line: string, _fields: Fields): boolean {
    throw malformed(explainField(line));
  }

  /** Returns the size's digits. */
  protected readOddChunkSize(_line: string): string | undefined {
    return undefined;
  }

  protected isOddBlank(_line: string): boolean {
    return false;
  }

  /** The bytes that were pushed and not yet looked at. */
  get buffered(): number {
    return this.#input.length;
  }

  get inBody(): boolean {
    return this.#state !== 'start' && this.#state !== 'fields';
  }

  /** Whether part of a head has been read. Blank lines between messages are not part of one. */
  get inHead(): boolean {
    return this.#state === 'start' ? this.#input.unfinishedLength > 0 : this.#state === 'fields';
  }

  /** The head that is being read, as far as it has been. After a fault, the one at fault. */
  get partialHead(): Head | undefined {
    return this.#head;
  }

  /** The parser keeps `bytes` and returns views of it, so the caller must not reuse it. */
  push(bytes: Buffer): void {
    this.#input.push(bytes);
  }

  readHead(): Head | null {
    if (this.#state === 'start' && !this.#readStartLine()) return null;
    const head = this.#head as Head;
    while (this.#nextLine()) {
      if (this.#lineIsBlank() || !this.#readField(head.fields)) return this.#beginBody(head);
    }
    return null;
  }

  /** The next piece of the body. After null, `inBody` tells whether more is to come. */
  readBody(): Buffer | null {
    for (;;) {
      if (this.#state === 'data') return this.#readData();
      if (!this.inBody || !this.#nextLine()) return null;
      if (this.#state === 'chunk-size') this.#readChunkSize();
      else if (this.#state === 'chunk-end') this.#readChunkEnd();
      else this.#readTrailer();
    }
  }

  /** The peer has ended and all is read. Ends a body that runs until then; throws in any other. */
  finish(): void {
    if (this.#state === 'data' && this.#framing === UNTIL_CLOSE) this.#enter('start');
    if (this.inBody || this.inHead) throw incomplete(this.inBody ? 'body' : 'head');
  }

  /** What follows the last message, for the protocol that takes the connection over. */
  takeRest(): Buffer {
    const pieces: Buffer[] = [];
    while (this.#input.length > 0) pieces.push(this.#input.take(Infinity) ?? EMPTY);
    return Buffer.concat(pieces);
  }

  #readStartLine(): boolean {
    const input = this.#input;
    do {
      // Binary input may never hold a line end, so it is refused at its first byte.
      if (input.unfinishedLength === 0) checkFirstByte(input.peek());
      if (!this.#nextLine()) return false;
    } while (this.#lineIsBlank());
    this.#head = this.parseStartLine(input.line, input.lineStart, input.lineEnd);
    this.#state = 'fields';
    return true;
  }

  #readField(fields: Fields): boolean {
    const { line, lineStart, lineEnd } = this.#input;
    FIELD_LINE.lastIndex = lineStart;
    if (FIELD_LINE.test(line)) {
      const colon = line.indexOf(':', lineStart);
      fields.push(line.slice(lineStart, colon), trimmed(line, colon + 1, lineEnd - 2));
    } else if (!this.readOddField(this.#lineText(), fields)) {
      return false;
    }
    const { headers } = this.#limits;
    if (fields.length <= headers * 2) return true;
    throw headTooLarge(431, `There are more than ${headers} header lines (limits.headers).`);
  }

  #beginBody(head: Head): Head {
    this.completeHead(head);
    this.trailers = undefined;
    this.#framing = head.bodyLength;
    this.#bodyBytes = 0;
    if (head.bodyLength === 0) this.#enter('start');
    else if (head.bodyLength === CHUNKED) this.#enter('chunk-size');
    else if (head.bodyLength === UNTIL_CLOSE) this.#expectData(Infinity);
    else this.#expectData(this.#counted(head.bodyLength));
    this.#head = undefined;
    return head;
  }

  #expectData(length: number): void {
    this.#remaining = length;
    this.#enter('data');
  }

  #readData(): Buffer | null {
    const room = this.#limits.bodyBytes - this.#bodyBytes;
    const unannounced = this.#framing === UNTIL_CLOSE;
    const piece = this.#input.take(unannounced ? Math.max(room, 1) : this.#remaining);
    if (piece === null) return null;
    if (unannounced) this.#counted(piece.length);
    this.#remaining -= piece.length;
    if (this.#remaining === 0) this.#enter(this.#framing === CHUNKED ? 'chunk-end' : 'start');
    return piece;
  }

  #readChunkSize(): void {
    CHUNK_SIZE.lastIndex = this.#input.lineStart;
    const digits =
      CHUNK_SIZE.exec(this.#input.line)?.[1] ?? this.readOddChunkSize(this.#lineText());
    if (digits === undefined) throw malformed('A chunk must begin with its size in hexadecimal.');
    const size = Number.parseInt(digits, 16);
    if (size > 0) this.#expectData(this.#counted(size));
    else this.#enter('trailers');
  }

  #readChunkEnd(): void {
    if (!this.#lineIsBlank() && !this.isOddBlank(this.#lineText()))
      throw malformed('A chunk is longer than its size, or lacks its CRLF.');
    this.#enter('chunk-size');
  }

  #readTrailer(): void {
    if (this.#lineIsBlank()) {
      this.#enter('start');
      return;
    }
    this.trailers ??= [];
    if (!this.#readField(this.trailers)) this.#enter('start');
  }

  #counted(length: number): number {
    const limit = Math.min(this.#limits.bodyBytes, Number.MAX_SAFE_INTEGER);
    this.#bodyBytes += length;
    if (this.#bodyBytes > limit) throw bodyTooLarge('bodyBytes', limit);
    return length;
  }

  #nextLine(): boolean {
    const input = this.#input;
    const found = input.nextLine();
    if (found) this.#sectionBytes += input.lineEnd - input.lineStart;
    if (this.#sectionBytes + input.unfinishedLength > this.#limits.headBytes) throw this.#tooLong();
    return found;
  }

  #tooLong(): Error {
    const excess = `is longer than ${this.#limits.headBytes} bytes (limits.headBytes).`;
    if (this.#state === 'start') return headTooLarge(414, `The first line ${excess}`);
    if (this.#state === 'fields') return headTooLarge(431, `The head ${excess}`);
    if (this.#state === 'trailers') return headTooLarge(431, `The trailer section ${excess}`);
    return malformed(`A line between chunks ${excess}`);
  }

  #lineText(): string {
    return this.#input.line.slice(this.#input.lineStart, this.#input.lineEnd);
  }

  #lineIsBlank(): boolean {
    const { line, lineStart, lineEnd } = this.#input;
    return lineEnd - lineStart === 2 && line.charCodeAt(lineStart) === CR;
  }

  #enter(state: State): void {
    this.#state = state;
    this.#sectionBytes = 0;
  }
}

function checkFirstByte(byte: number): void {
  if (byte === -1 || byte === CR || (byte > 0x20 && byte < 0x7f)) return;
  if (byte === 0x16) throw malformed('This is TLS, but plain HTTP was expected. Use http://.');
  throw malformed('The message does not begin as HTTP does.');
}

function explainField(line: string): string {
  if (!line.endsWith('\r\n')) return 'A line ends in a bare LF. End lines with CRLF.';
  if (line.slice(0, -2).includes('\r')) return 'A header line holds a bare CR.';
  if (/^[ \t]/.test(line)) return 'A header line is folded. Put each header on one line.';
  if (/^[^:]*[ \t]:/.test(line)) return 'A header has white space before its colon.';
  return 'A header line must be a name, a colon and a value without control characters.';
}
