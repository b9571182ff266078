import { toBuffer } from '../../utils/bytes.ts';
import type { Fields } from '../fields.ts';
import { FRAME_BYTES, type Reason } from './protocol.ts';

/** Where frames go. It keeps the bytes that it is given. */
export interface Sink {
  /** Takes a string of which each character is one byte. */
  latin1(text: string): void;
  data(bytes: Uint8Array, byteLength: number): void;
}

/** Bytes up to this are copied into the pending text, so that many small writes share a frame. */
const INLINE_BYTES = 2048;

/** What a stream has yet to send, in the order of these fields. */
export class Outbox {
  /** Interim heads, and the final one. They are compressed only as they leave. */
  heads: { status: number; fields: Fields }[] | undefined;
  /** The bytes of body. */
  length = 0;
  trailers: Fields | undefined;
  /** Set once nothing more will be added: the stream ends whole, or is reset for this reason. */
  ending: 'whole' | Reason | undefined;
  /** While it is set, all of a whole reply may leave but what shows the client its end. */
  holdsEnd = false;

  /** The body is `#pieces`, then `#text`. Strings are Latin-1. */
  #pieces: (string | Buffer)[] | undefined;
  #text = '';
  #heldByte = '';

  addHead(status: number, fields: Fields): void {
    if (this.heads) this.heads.push({ status, fields });
    else this.heads = [{ status, fields }];
  }

  addData(data: string | Uint8Array, byteLength: number): void {
    this.length += byteLength;
    if (typeof data === 'string' && data.length === byteLength && byteLength <= FRAME_BYTES) {
      this.#text += data;
    } else if (byteLength <= INLINE_BYTES) {
      this.#text += toBuffer(data).toString('latin1');
    } else {
      this.#seal().push(toBuffer(data));
    }
    if (this.#text.length > FRAME_BYTES) this.#seal();
  }

  /** For the data that completes a Content-Length, whose last byte shows the end too. */
  addLastData(data: string | Uint8Array, byteLength: number): void {
    if (!this.holdsEnd) {
      this.addData(data, byteLength);
      return;
    }
    const bytes = toBuffer(data);
    this.addData(bytes.subarray(0, -1), byteLength - 1);
    this.#heldByte = bytes.toString('latin1', byteLength - 1);
  }

  releaseEnd(): void {
    this.holdsEnd = false;
    this.#text += this.#heldByte;
    this.length += this.#heldByte.length;
    this.#heldByte = '';
  }

  /** Moves the first `count` bytes of body. */
  moveTo(sink: Sink, count: number): void {
    this.length -= count;
    if (this.length === 0 && this.#pieces === undefined) {
      sink.latin1(this.#text);
      this.#text = '';
      return;
    }
    const pieces = this.#seal();
    for (let room = count; room > 0; ) {
      const piece = pieces[0] as string | Buffer;
      const taken = piece.length <= room ? (pieces.shift() as typeof piece) : cut(piece, 0, room);
      if (piece.length > room) pieces[0] = cut(piece, room, piece.length);
      if (typeof taken === 'string') sink.latin1(taken);
      else sink.data(taken, taken.length);
      room -= taken.length;
    }
    if (pieces.length === 0) this.#pieces = undefined;
  }

  clear(): void {
    this.heads = this.trailers = this.#pieces = undefined;
    this.#text = this.#heldByte = '';
    this.length = 0;
    this.holdsEnd = false;
  }

  #seal(): (string | Buffer)[] {
    this.#pieces ??= [];
    if (this.#text !== '') this.#pieces.push(this.#text);
    this.#text = '';
    return this.#pieces;
  }
}

function cut(piece: string | Buffer, start: number, end: number): string | Buffer {
  return typeof piece === 'string' ? piece.slice(start, end) : piece.subarray(start, end);
}
