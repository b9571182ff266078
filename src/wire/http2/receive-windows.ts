import { windowUpdateFrame } from './frames.ts';
import type { Sink } from './outbox.ts';
import { INITIAL_WINDOW, MAX_31_BITS } from './protocol.ts';
import type { StreamState, StreamTable } from './streams.ts';

/** For a body that is being read. It keeps a fast link full. */
const WIDE_WINDOW = 1024 * 1024;
/** How many of a connection's streams have one at a time. The others keep the initial window. */
const WIDE_STREAMS = 8;
const CONNECTION_WINDOW = 16 * 1024 * 1024;

/**
 * How much the client may send. A stream's window opens only as its body is read, which bounds
 * memory. The connection's opens as bytes arrive, so a body that nobody reads holds up no other.
 */
export class ReceiveWindows {
  readonly #sink: Sink;
  readonly #streams: StreamTable;
  #window: number = INITIAL_WINDOW;
  #wide: number[] = [];

  constructor(sink: Sink, streams: StreamTable) {
    this.#sink = sink;
    this.#streams = streams;
  }

  arrived(length: number): void {
    this.#window -= length;
    if (this.#window <= CONNECTION_WINDOW / 2) this.#openTo(CONNECTION_WINDOW);
  }

  /** All that has arrived of the body has been read. */
  demand(stream: StreamState): void {
    if (!stream.receiving || stream.discarding) return;
    if (restFits(stream)) return;
    const { receiveWindow } = stream;
    if (stream.windowSize < WIDE_WINDOW) this.#widen(stream);
    if (receiveWindow > stream.windowSize / 2) return;
    this.refund(stream, stream.windowSize - receiveWindow);
  }

  /** Nobody will read the rest of the body. If it is no more than `room`, it may run to its end. */
  discard(stream: StreamState, room: number): void {
    if (!stream.receiving || stream.discarding) return;
    stream.discarding = true;
    if (stream.expected - stream.received > room) return;
    this.refund(stream, Math.min(Math.ceil(room), MAX_31_BITS - stream.receiveWindow));
    // Not every client reads the updates that come after its reply.
    this.#openTo(stream.receiveWindow);
  }

  refund(stream: StreamState, length: number): void {
    this.#sink.latin1(windowUpdateFrame(stream.id, length));
    stream.receiveWindow += length;
  }

  #openTo(size: number): void {
    if (size <= this.#window) return;
    this.#sink.latin1(windowUpdateFrame(0, size - this.#window));
    this.#window = size;
  }

  #widen(stream: StreamState): void {
    this.#wide = this.#wide.filter((id) => this.#streams.open.has(id));
    if (this.#wide.length === WIDE_STREAMS) return;
    this.#wide.push(stream.id);
    stream.windowSize = WIDE_WINDOW;
  }
}

/** Whether the client can finish its body with the window that it has. Padding counts too. */
export function restFits({ expected, received, receiveWindow }: StreamState): boolean {
  return expected >= 0 && 2 * (expected - received) < receiveWindow;
}
