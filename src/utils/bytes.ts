import { Buffer } from 'node:buffer';

export const EMPTY: Buffer = Buffer.alloc(0);

/** Text as UTF-8; bytes as a Buffer over the same memory. */
export function toBuffer(data: string | Uint8Array): Buffer {
  if (typeof data === 'string') return Buffer.from(data);
  return Buffer.isBuffer(data) ? data : Buffer.from(data.buffer, data.byteOffset, data.byteLength);
}

export function isData(value: unknown): value is string | Uint8Array {
  return typeof value === 'string' || value instanceof Uint8Array;
}

/** The greatest length, up to `max`, at which cutting `bytes` splits no UTF-8 character. */
export function wholeCharacters(bytes: Uint8Array, max: number): number {
  const end = Math.min(max, bytes.length);
  for (let start = end - 1; start >= 0 && start >= end - 3; start--) {
    const byte = bytes[start] as number;
    if (byte < 0x80) break;
    if (byte < 0xc0) continue;
    const size = byte >= 0xf0 ? 4 : byte >= 0xe0 ? 3 : 2;
    return start + size > end ? start : end;
  }
  return end;
}

/** Gathers pieces in one growing buffer, so that a million one-byte pieces cost about a megabyte. */
export class ByteBuilder {
  length = 0;
  #store = EMPTY;

  append(piece: Buffer): void {
    const needed = this.length + piece.length;
    if (this.length === 0) {
      // Often the only piece. It fills the store exactly, so it is never written to.
      this.#store = piece;
    } else {
      if (needed > this.#store.length) {
        const larger = Buffer.allocUnsafe(Math.max(needed, this.length * 2));
        this.#store.copy(larger, 0, 0, this.length);
        this.#store = larger;
      }
      piece.copy(this.#store, this.length);
    }
    this.length = needed;
  }

  peek(): Buffer {
    return this.length === this.#store.length ? this.#store : this.#store.subarray(0, this.length);
  }

  /** Returns what was gathered and starts afresh. */
  take(): Buffer {
    const bytes = this.peek();
    this.#store = EMPTY;
    this.length = 0;
    return bytes;
  }
}

const SMALL_PIECE = 512;

/** Buffers in order. Small neighbours are merged, so a trickling peer cannot bloat it. */
export class ByteQueue {
  length = 0;
  #pieces: Buffer[] = [];
  /** Where the queue begins. Shifting a long array would move all of it, each time. */
  #first = 0;

  push(piece: Buffer): void {
    if (piece.length === 0) return;
    const last = this.#pieces.at(-1);
    if (last !== undefined && last.length + piece.length <= SMALL_PIECE) {
      this.#pieces[this.#pieces.length - 1] = Buffer.concat([last, piece]);
    } else {
      this.#pieces.push(piece);
    }
    this.length += piece.length;
  }

  unshift(piece: Buffer): void {
    if (piece.length === 0) return;
    if (this.#first > 0) this.#pieces[--this.#first] = piece;
    else this.#pieces.unshift(piece);
    this.length += piece.length;
  }

  /** The first piece, left where it is. */
  peek(): Buffer | undefined {
    return this.#pieces[this.#first];
  }

  /** The first piece, or its first `maxBytes`. */
  shift(maxBytes = Infinity): Buffer | undefined {
    const piece = this.peek();
    if (piece === undefined) return undefined;
    this.skip(Math.min(piece.length, maxBytes));
    return piece.length <= maxBytes ? piece : piece.subarray(0, maxBytes);
  }

  /** All of it as one piece. */
  shiftAll(): Buffer {
    const first = this.peek() ?? EMPTY;
    const isWhole = first.length === this.length;
    const all = isWhole ? first : Buffer.concat(this.#pieces.slice(this.#first));
    this.clear();
    return all;
  }

  /** Drops `count` bytes of the first piece. */
  skip(count: number): void {
    const piece = this.peek() as Buffer;
    this.length -= count;
    if (count < piece.length) this.#pieces[this.#first] = piece.subarray(count);
    else if (this.length === 0) this.clear();
    else this.#dropFirst();
  }

  clear(): void {
    if (this.#pieces.length === 1) this.#pieces.pop();
    else this.#pieces = [];
    this.#first = 0;
    this.length = 0;
  }

  #dropFirst(): void {
    this.#pieces[this.#first++] = EMPTY;
    if (this.#first < 64 || this.#first * 2 < this.#pieces.length) return;
    this.#pieces = this.#pieces.slice(this.#first);
    this.#first = 0;
  }
}
