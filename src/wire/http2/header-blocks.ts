import { ByteBuilder } from '../../utils/bytes.ts';
import type { FrameReader } from './frame-reader.ts';
import { type Field, HpackDecoder } from './hpack/decoder.ts';
import {
  CONTINUATION,
  END_HEADERS,
  END_STREAM,
  flood,
  HEADERS,
  protocolError,
} from './protocol.ts';

/** What a frame counts for beside its bytes, so that a run of empty ones is bounded too. */
const FRAME_COST = 1024;
const LEAST_BOUND = 64 * 1024;

/** Joins a HEADERS frame and its CONTINUATION frames, and decodes them (RFC 9113 §4.3). */
export class HeaderBlocks {
  /** Whether the latest block's HEADERS frame had END_STREAM. */
  endsStream = false;
  /** The stream whose block has begun and not ended, or 0. */
  unfinished = 0;

  readonly #maxBytes: number;
  readonly #decoder: HpackDecoder;
  readonly #fragments = new ByteBuilder();
  #cost = 0;

  /** A head somewhat over `headBytes` is decoded, to be answered. Far over, it ends the connection. */
  constructor(headBytes: number) {
    this.#maxBytes = Math.max(4 * headBytes, LEAST_BOUND);
    this.#decoder = new HpackDecoder(this.#maxBytes);
  }

  /** Throws unless the frame may come now: nothing may interrupt a block. */
  checkOrder({ type, streamId }: FrameReader): void {
    if (
      this.unfinished === 0
        ? type !== CONTINUATION
        : type === CONTINUATION && streamId === this.unfinished
    )
      return;
    throw protocolError(
      'CONTINUATION frames must follow their HEADERS frame, with no other between.',
    );
  }

  /** Returns the fields if this frame completes the block. */
  add({ type, flags, streamId, bytes, start, end }: FrameReader): Field[] | undefined {
    if (type === HEADERS) {
      this.endsStream = (flags & END_STREAM) !== 0;
      if (flags & END_HEADERS) return this.#decoder.decode(bytes, start, end);
      this.unfinished = streamId;
      this.#cost = 0;
    }
    this.#cost += Math.max(end - start, FRAME_COST);
    if (this.#cost > this.#maxBytes) {
      throw flood(`A header block has too many frames, or more than ${this.#maxBytes} bytes.`);
    }
    this.#fragments.append(bytes.subarray(start, end));
    if (!(flags & END_HEADERS)) return undefined;
    this.unfinished = 0;
    const block = this.#fragments.take();
    return this.#decoder.decode(block, 0, block.length);
  }
}
