import { ByteBuilder, ByteQueue, EMPTY } from '../../utils/bytes.ts';

/** The most of a large piece that is decoded at a time. The rest may be a body, or wait for long. */
const DECODED_BYTES = 16 * 1024;

/**
 * The bytes that have arrived and are not yet parsed, offered as lines or as runs of bytes.
 * Each piece is decoded once, as Latin-1, and a line that arrives in parts is never scanned twice.
 */
export class Input {
  /** After `nextLine`: the line is `line.slice(lineStart, lineEnd)`, with its line end. */
  line = '';
  lineStart = 0;
  lineEnd = 0;

  #piece = EMPTY;
  #text = '';
  #offset = 0;
  #later: ByteQueue | undefined;
  #unfinished: ByteBuilder | undefined;

  /** The bytes that have not been looked at. */
  get length(): number {
    return this.#piece.length - this.#offset + (this.#later?.length ?? 0);
  }

  /** The bytes of a line whose end has not come. */
  get unfinishedLength(): number {
    return this.#unfinished?.length ?? 0;
  }

  push(piece: Buffer): void {
    if (this.length === 0) {
      this.#use(piece);
    } else {
      this.#later ??= new ByteQueue();
      this.#later.push(piece);
    }
  }

  /** The next byte that has not been looked at, or -1. */
  peek(): number {
    return this.#hasBytes() ? (this.#piece[this.#offset] as number) : -1;
  }

  /** Moves to the next line, or returns false if its end has not arrived. */
  nextLine(): boolean {
    while (this.#hasBytes()) {
      if (this.#text === '') this.#decode();
      const end = this.#text.indexOf('\n', this.#offset) + 1;
      if (end > 0 && this.#unfinished === undefined) {
        this.#setLine(this.#text, this.#offset, end);
        this.#offset = end;
        return true;
      }
      this.#unfinished ??= new ByteBuilder();
      this.#unfinished.append(this.take(end > 0 ? end - this.#offset : Infinity) as Buffer);
      if (end === 0) continue;
      const line = this.#unfinished.take().toString('latin1');
      this.#unfinished = undefined;
      this.#setLine(line, 0, line.length);
      return true;
    }
    return false;
  }

  /** Up to `maxBytes` bytes, without copying, or null if there are none. */
  take(maxBytes: number): Buffer | null {
    if (!this.#hasBytes()) return null;
    const start = this.#offset;
    this.#offset = Math.min(this.#piece.length, start + maxBytes);
    if (start === 0 && this.#offset === this.#piece.length) return this.#piece;
    return this.#piece.subarray(start, this.#offset);
  }

  #decode(): void {
    const end = this.#offset + DECODED_BYTES;
    if (this.#piece.length > end) {
      this.#later ??= new ByteQueue();
      this.#later.unshift(this.#piece.subarray(end));
      this.#use(this.#piece.subarray(this.#offset, end));
    }
    this.#text = this.#piece.toString('latin1');
  }

  #hasBytes(): boolean {
    if (this.#offset < this.#piece.length) return true;
    // Letting go of the spent piece here keeps an idle connection small.
    this.#use(this.#later?.shift() ?? EMPTY);
    this.line = '';
    return this.#piece.length > 0;
  }

  #use(piece: Buffer): void {
    this.#piece = piece;
    this.#text = '';
    this.#offset = 0;
  }

  #setLine(text: string, start: number, end: number): void {
    this.line = text;
    this.lineStart = start;
    this.lineEnd = end;
  }
}
