import { BehttpError } from '../../utils/errors.ts';
import type { Fields } from '../fields.ts';
import type { FloodGuard } from './flood-guard.ts';
import { frameHeader, headersFrames } from './frames.ts';
import { HpackEncoder } from './hpack/encoder.ts';
import type { Sink } from './outbox.ts';
import {
  DATA,
  END_STREAM,
  FRAME_BYTES,
  INITIAL_WINDOW,
  MAX_31_BITS,
  ProtocolError,
} from './protocol.ts';
import { replyBlock } from './reply-block.ts';
import type { StreamState, StreamTable } from './streams.ts';

/** Empties the streams' outboxes, a frame from each in turn, as far as the client's windows allow. */
export class Sender {
  readonly encoder: HpackEncoder = new HpackEncoder();
  /** What we may still send on the connection. */
  window: number = INITIAL_WINDOW;
  /** The window that each stream starts with. */
  initialWindow: number = INITIAL_WINDOW;
  /** The bytes of body so far, over all streams. */
  sent = 0;

  readonly #sink: Sink;
  readonly #streams: StreamTable;
  readonly #guard: FloodGuard;
  /** The line of streams that have something to send. */
  #first: StreamState | undefined;
  #last: StreamState | undefined;
  /** The ids of streams that wait for the connection's window, in the order of their next turns. */
  readonly #starved = new Set<number>();
  /** What the present call of `send` may still move. */
  #room = 0;

  constructor(sink: Sink, streams: StreamTable, guard: FloodGuard) {
    this.#sink = sink;
    this.#streams = streams;
    this.#guard = guard;
  }

  /** Whether `send` has anything to look at. */
  get pending(): boolean {
    return this.#first !== undefined;
  }

  /** Call it after adding to a stream's outbox. */
  schedule(stream: StreamState): void {
    if (stream.inLine) return;
    stream.inLine = true;
    if (this.#last) this.#last.behind = stream;
    else this.#first = stream;
    this.#last = stream;
  }

  releaseEnd(stream: StreamState): void {
    stream.outbox.releaseEnd();
    this.schedule(stream);
  }

  /** Moves about `bytes` to the sink, or all that can go. */
  send(bytes: number): void {
    this.#room = bytes;
    for (let stream = this.#first; stream && this.#room > 0; stream = this.#first) {
      this.#first = stream.behind;
      if (this.#first === undefined) this.#last = undefined;
      stream.behind = undefined;
      stream.inLine = false;
      if (stream.sending) this.#takeTurn(stream);
    }
  }

  widenConnection(increment: number): void {
    this.window += increment;
    if (this.window > MAX_31_BITS) throw windowTooLarge();
    this.#wakeStarved();
  }

  /** Returns false if the window has grown past its bound. */
  widen(stream: StreamState, increment: number): boolean {
    stream.sendWindow += increment;
    if (stream.outbox.length > 0) this.schedule(stream);
    return stream.sendWindow <= MAX_31_BITS;
  }

  /** It applies to the streams that are open, too (§6.9.2). */
  setInitialWindow(size: number): void {
    if (size > MAX_31_BITS) throw windowTooLarge();
    for (const stream of this.#streams.open.values()) {
      if (!this.widen(stream, size - this.initialWindow)) throw windowTooLarge();
    }
    this.initialWindow = size;
  }

  #takeTurn(stream: StreamState): void {
    const { outbox } = stream;
    let ended = outbox.heads !== undefined && this.#sendHeads(stream);
    if (outbox.length > 0) ended = this.#sendData(stream);
    if (outbox.length > 0) return;
    stream.events?.outboxEmptied();
    if (outbox.ending === undefined) return;
    if (outbox.ending !== 'whole') {
      const error = new BehttpError('BEHTTP_CONNECTION_CLOSED', 'The reply was cut short.');
      this.#streams.reset(stream, outbox.ending, error);
      return;
    }
    if (outbox.holdsEnd) return;
    if (outbox.trailers) this.#sendBlock(stream, undefined, outbox.trailers, true);
    else if (!ended) this.#sink.latin1(frameHeader(DATA, END_STREAM, stream.id, 0));
    this.#guard.replied();
    this.#streams.endSending(stream);
  }

  /** Returns whether that ended the stream, as the next one does. */
  #sendHeads(stream: StreamState): boolean {
    const { heads = [] } = stream.outbox;
    stream.outbox.heads = undefined;
    const ends = endsAfter(stream, 0);
    for (const { status, fields } of heads) {
      this.#sendBlock(stream, status, fields, ends && status >= 200);
    }
    return ends;
  }

  #sendData(stream: StreamState): boolean {
    const { outbox } = stream;
    const length = Math.min(outbox.length, FRAME_BYTES, stream.sendWindow, this.window);
    if (length <= 0) {
      if (stream.sendWindow > 0) this.#starve(stream);
      return false;
    }
    const ends = endsAfter(stream, length);
    this.#sink.latin1(frameHeader(DATA, ends ? END_STREAM : 0, stream.id, length));
    outbox.moveTo(this.#sink, length);
    this.#room -= length;
    this.window -= length;
    this.sent += length;
    stream.sendWindow -= length;
    stream.sent += length;
    this.#guard.sentData(length, outbox.length > 0);
    if (outbox.length > 0) this.schedule(stream);
    return ends;
  }

  #sendBlock(stream: StreamState, status: number | undefined, fields: Fields, ends: boolean): void {
    const block = replyBlock(this.encoder, status, fields);
    this.#sink.latin1(headersFrames(stream.id, ends ? END_STREAM : 0, block));
    this.#room -= block.length;
  }

  #starve({ id }: StreamState): void {
    const { open } = this.#streams;
    this.#starved.add(id);
    if (this.#starved.size <= 2 * open.size) return;
    for (const each of this.#starved) if (!open.has(each)) this.#starved.delete(each);
  }

  #wakeStarved(): void {
    if (this.#starved.size === 0) return;
    for (const id of this.#starved) {
      const stream = this.#streams.open.get(id);
      if (stream) this.schedule(stream);
    }
    this.#starved.clear();
  }
}

/** Whether nothing follows the next `length` bytes of body. */
function endsAfter({ outbox }: StreamState, length: number): boolean {
  if (outbox.holdsEnd || outbox.trailers !== undefined) return false;
  return outbox.ending === 'whole' && outbox.length === length;
}

export function windowTooLarge(): ProtocolError {
  return new ProtocolError('FLOW_CONTROL_ERROR', `A window has grown past ${MAX_31_BITS} bytes.`);
}
