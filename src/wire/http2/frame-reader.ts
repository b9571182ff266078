import { ByteBuilder, EMPTY } from '../../utils/bytes.ts';
import { PREFACE } from './preface.ts';
import {
  ACK,
  DATA,
  FRAME_BYTES,
  GOAWAY,
  HAS_PRIORITY,
  HEADERS,
  MAX_31_BITS,
  PADDED,
  PING,
  ProtocolError,
  protocolError,
  RST_STREAM,
  SETTINGS,
  WINDOW_UPDATE,
} from './protocol.ts';

const HEADER_BYTES = 9;
const PRIORITY_BYTES = 5;
/** By frame type: its name, and whether it belongs to a stream or to the connection (§6). */
const KINDS: readonly (readonly [name: string, onStream?: boolean])[] = [
  ['DATA', true],
  ['HEADERS', true],
  ['PRIORITY', true],
  ['RST_STREAM', true],
  ['SETTINGS', false],
  ['PUSH_PROMISE', true],
  ['PING', false],
  ['GOAWAY', false],
  ['WINDOW_UPDATE'],
  ['CONTINUATION', true],
];

/**
 * A client's frames out of bytes. Push what arrives, and call `next` until it returns false. The
 * reader itself is the frame that it has moved to, so a frame costs no allocation.
 */
export class FrameReader {
  type = 0;
  flags = 0;
  streamId = 0;
  /** Of the whole payload, which is what flow control counts. */
  length = 0;
  /** The payload without padding and priority is `bytes` from `start` to `end`. */
  bytes = EMPTY;
  start = 0;
  end = 0;

  #input = EMPTY;
  #offset = 0;
  #prefaceSeen = 0;
  /** A frame that arrives in parts. */
  readonly #partial = new ByteBuilder();

  get name(): string {
    return KINDS[this.type]?.[0] ?? 'unknown';
  }

  /** Whether part of a HEADERS frame has arrived. */
  get inHeaders(): boolean {
    return this.#partial.peek()[3] === HEADERS;
  }

  /** The reader keeps `bytes` and hands out views of it, so the caller must not reuse it. */
  push(bytes: Buffer): void {
    this.#input = bytes;
    this.#offset = 0;
    while (this.#prefaceSeen < PREFACE.length && this.#offset < bytes.length) {
      if (bytes[this.#offset++] !== PREFACE[this.#prefaceSeen++]) {
        throw protocolError('The connection does not begin with the preface of HTTP/2.');
      }
    }
  }

  /** Moves to the next frame, or returns false if its end has not arrived. */
  next(): boolean {
    const input = this.#input;
    const start = this.#offset;
    if (this.#partial.length === 0 && start + HEADER_BYTES <= input.length) {
      const end = start + frameSize(input, start);
      if (end <= input.length) {
        this.#offset = end;
        return this.#use(input, start, end);
      }
    }
    if (this.#gather(HEADER_BYTES) && this.#gather(frameSize(this.#partial.peek(), 0))) {
      const whole = this.#partial.take();
      return this.#use(whole, 0, whole.length);
    }
    // Letting go of the spent bytes keeps an idle connection small.
    this.#input = this.bytes = EMPTY;
    this.#offset = 0;
    return false;
  }

  /** The 31-bit number at `offset` in the payload. */
  number(offset: number): number {
    return this.bytes.readInt32BE(this.start + offset) & MAX_31_BITS;
  }

  #gather(size: number): boolean {
    const count = Math.min(size - this.#partial.length, this.#input.length - this.#offset);
    if (count > 0)
      this.#partial.append(this.#input.subarray(this.#offset, (this.#offset += count)));
    return this.#partial.length >= size;
  }

  #use(bytes: Buffer, start: number, end: number): true {
    this.type = bytes[start + 3] as number;
    this.flags = bytes[start + 4] as number;
    this.streamId = bytes.readInt32BE(start + 5) & MAX_31_BITS;
    this.bytes = bytes;
    this.start = start + HEADER_BYTES;
    this.end = end;
    this.length = end - this.start;
    if (KINDS[this.type]?.[1] === (this.streamId === 0)) {
      throw protocolError(`A ${this.name} frame cannot be on stream ${this.streamId}.`);
    }
    if (this.type === DATA || this.type === HEADERS) this.#unwrap();
    else if (!fitsType(this)) throw this.badSize();
    return true;
  }

  #unwrap(): void {
    const padding = this.flags & PADDED ? (this.bytes[this.start++] as number) : 0;
    if (this.type === HEADERS && this.flags & HAS_PRIORITY) this.start += PRIORITY_BYTES;
    if (this.start > this.end) throw this.badSize();
    this.end -= padding;
    if (this.start > this.end) throw protocolError(`A ${this.name} frame has too much padding.`);
  }

  badSize(): ProtocolError {
    const message = `A ${this.name} frame cannot have ${this.length} bytes.`;
    return new ProtocolError('FRAME_SIZE_ERROR', message);
  }
}

function frameSize(bytes: Buffer, start: number): number {
  const length = bytes.readInt32BE(start) >>> 8;
  if (length <= FRAME_BYTES) return HEADER_BYTES + length;
  const message = `A frame has ${length} bytes, but the most is ${FRAME_BYTES}.`;
  throw new ProtocolError('FRAME_SIZE_ERROR', message);
}

/** PRIORITY is left out: its wrong size is an error of the stream alone. */
function fitsType({ type, flags, length }: FrameReader): boolean {
  if (type === RST_STREAM || type === WINDOW_UPDATE) return length === 4;
  if (type === SETTINGS) return flags & ACK ? length === 0 : length % 6 === 0;
  if (type === PING) return length === 8;
  return type !== GOAWAY || length >= 8;
}
