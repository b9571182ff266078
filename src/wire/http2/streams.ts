// The states of RFC 9113 §5.1, as a server that never pushes has them:
//
//   idle                   an id above `lastId`, or an even one
//   open                   `receiving` and `sending`
//   half-closed (remote)   only `sending`
//   half-closed (local)    only `receiving`
//   closed                 neither, and gone from the table
import type { Fields } from '../fields.ts';
import { frame, resetFrame } from './frames.ts';
import { Outbox, type Sink } from './outbox.ts';
import { INITIAL_WINDOW, PING, protocolError, type Reason } from './protocol.ts';

/** What becomes of one request, after its head. */
export interface StreamEvents {
  /** Whether a reader is waiting for more of the body. */
  readonly awaitsBody: boolean;
  /** Whether the reply was no error. Clients then go on sending a body, though it is dropped. */
  readonly succeeded: boolean;
  bodyReceived(piece: Buffer): void;
  bodyEnded(trailers: Fields | undefined): void;
  /** The body or its trailers passed a limit. The rest is dropped, and a reply can still be sent. */
  bodyRefused(error: Error): void;
  /** All that was in the outbox has gone to the sink. */
  outboxEmptied(): void;
  /** `error` is set if the stream was reset, or its connection lost, before it had run its course. */
  streamClosed(error: Error | undefined): void;
}

export class StreamState {
  readonly id: number;
  readonly outbox: Outbox = new Outbox();
  /** A request that was refused has none. */
  events: StreamEvents | undefined;
  receiving: boolean;
  sending = true;

  /** What Content-Length announced, or a negative number. */
  expected = -1;
  received = 0;
  /** Nobody wants the rest of the body. */
  discarding = false;
  /** What the client may still send, and what that is topped up to. */
  receiveWindow: number = INITIAL_WINDOW;
  windowSize: number = INITIAL_WINDOW;

  /** What we may still send. A change of settings can make it negative. */
  sendWindow: number;
  sent = 0;
  /** Whether it is in the sender's line, and who is behind it there. */
  inLine = false;
  behind: StreamState | undefined;

  constructor(id: number, receiving: boolean, sendWindow: number) {
    this.id = id;
    this.receiving = receiving;
    this.sendWindow = sendWindow;
  }
}

/** How many of our resets are remembered. The client has long seen any before those. */
const REMEMBERED_RESETS = 1000;

/** The streams of one connection. */
export class StreamTable {
  readonly open: Map<number, StreamState> = new Map();
  /** The highest id that the client has used. */
  lastId = 0;

  readonly #sink: Sink;
  /** Streams that we reset while the client was sending, and the bytes that may be on their way. */
  #inFlight: Map<number, number> | undefined;

  constructor(sink: Sink) {
    this.#sink = sink;
  }

  /** The stream that a frame names, or undefined if it is closed. An idle one is an error. */
  find(id: number, frameName: string): StreamState | undefined {
    if (id <= this.lastId && id % 2 === 1) return this.open.get(id);
    throw protocolError(`A ${frameName} frame is on stream ${id}, which was never opened.`);
  }

  /** Whether the client may have sent these bytes on a closed stream before it saw our reset. */
  wasInFlight(id: number, length: number): boolean {
    const left = this.#inFlight?.get(id);
    if (left === undefined || length > left) return false;
    this.#inFlight?.set(id, left - length);
    return true;
  }

  endReceiving(stream: StreamState): void {
    stream.receiving = false;
    if (stream.sending) return;
    // curl 7.88 notices that a long upload has closed its stream only when something arrives.
    if (stream.received > INITIAL_WINDOW) this.#sink.latin1(frame(PING, 0, 0, 'received'));
    this.close(stream);
  }

  endSending(stream: StreamState): void {
    stream.sending = false;
    if (!stream.receiving) this.close(stream);
  }

  reset(stream: StreamState, reason: Reason, error?: Error): void {
    if (!stream.receiving && !stream.sending) return;
    this.sendReset(stream.id, reason, stream.receiving ? stream.receiveWindow : undefined);
    this.close(stream, error);
  }

  /** `window` is what the client may yet send, unless it has ended its side. */
  sendReset(id: number, reason: Reason, window: number | undefined): void {
    this.#sink.latin1(resetFrame(id, reason));
    if (window === undefined) return;
    this.#inFlight ??= new Map();
    this.#inFlight.set(id, window);
    if (this.#inFlight.size <= REMEMBERED_RESETS) return;
    this.#inFlight.delete(this.#inFlight.keys().next().value as number);
  }

  close(stream: StreamState, error?: Error): void {
    stream.receiving = stream.sending = false;
    stream.outbox.clear();
    this.open.delete(stream.id);
    stream.events?.streamClosed(error);
  }
}
