import { BehttpError } from '../../utils/errors.ts';
import { FloodGuard } from './flood-guard.ts';
import { FrameReader } from './frame-reader.ts';
import { frame, goAwayFrame, settingFrame } from './frames.ts';
import { HeaderBlocks } from './header-blocks.ts';
import type { Sink } from './outbox.ts';
import {
  ACK,
  CONTINUATION,
  DATA,
  FRAME_BYTES,
  HEADERS,
  MAX_31_BITS,
  PING,
  PRIORITY,
  ProtocolError,
  PUSH_PROMISE,
  protocolError,
  REASONS,
  type Reason,
  RST_STREAM,
  SETTINGS,
  Setting,
  WINDOW_UPDATE,
} from './protocol.ts';
import { ReceiveWindows } from './receive-windows.ts';
import { type Http2Limits, type Parts, Receiver, type RequestEvents } from './receiver.ts';
import { Sender, windowTooLarge } from './sender.ts';
import { StreamTable } from './streams.ts';

/**
 * - `serving`: streams come and go.
 * - `warned`: a first GOAWAY has asked for no more streams. Those on their way are still served.
 * - `leaving`: the last GOAWAY is sent, and only the streams that it names go on.
 */
type Phase = 'serving' | 'warned' | 'leaving';

/** The payload of the PING whose answer shows that the client has seen the first GOAWAY. */
const FAREWELL = 'farewell';
const LARGEST_FRAME_SETTING = 2 ** 24 - 1;

/**
 * The server's end of an HTTP/2 connection (RFC 9113): bytes in, events out, and frames to `sink`.
 * Replies go into their streams' outboxes, and leave with `sender.send`.
 */
export class Endpoint implements Parts {
  readonly limits: Http2Limits;
  readonly streams: StreamTable;
  readonly guard: FloodGuard;
  readonly sender: Sender;
  readonly windows: ReceiveWindows;
  phase: Phase = 'serving';
  /** The bytes of DATA that have arrived, over all streams. */
  received = 0;
  /** The number of the latest `probe` that the client has answered. */
  answeredProbe = 0;

  readonly #sink: Sink;
  readonly #frame = new FrameReader();
  readonly #blocks: HeaderBlocks;
  readonly #receiver: Receiver;
  #greeted = false;
  #probes = 0;
  /** The last stream that a GOAWAY has promised to serve. A later one must not name a higher. */
  #promised = MAX_31_BITS;

  constructor(limits: Http2Limits, sink: Sink, events: RequestEvents) {
    this.limits = limits;
    this.#sink = sink;
    this.streams = new StreamTable(sink);
    this.guard = new FloodGuard(limits.streams);
    this.sender = new Sender(sink, this.streams, this.guard);
    this.windows = new ReceiveWindows(sink, this.streams);
    this.#blocks = new HeaderBlocks(limits.headBytes);
    this.#receiver = new Receiver(this, events);
    sink.latin1(
      settingFrame(Setting.MAX_CONCURRENT_STREAMS, Math.min(limits.streams, MAX_31_BITS)),
    );
    this.windows.arrived(0);
  }

  /** Whether a header block has begun and not ended. Until it has, no other frame can come. */
  get inHead(): boolean {
    return this.#blocks.unfinished !== 0 || this.#frame.inHeaders;
  }

  /** Keeps `bytes`. A connection error throws a ProtocolError, after which only `abort` is left. */
  receive(bytes: Buffer): void {
    this.#frame.push(bytes);
    while (this.#frame.next()) this.#dispatch(this.#frame);
  }

  /** Sends a PING, and returns its number. Its answer comes behind all that is under way. */
  probe(): number {
    this.#sink.latin1(frame(PING, 0, 0, String(++this.#probes).padStart(8)));
    return this.#probes;
  }

  /** Begins to end the connection in the way that loses no request (§6.8). */
  warn(): void {
    if (this.phase !== 'serving') return;
    this.phase = 'warned';
    this.#sink.latin1(goAwayFrame(MAX_31_BITS, 'NO_ERROR') + frame(PING, 0, 0, FAREWELL));
  }

  /** Takes no more streams. It follows `warn` by itself, if the client answers. */
  leave(): void {
    if (this.phase === 'leaving') return;
    this.#goAway('NO_ERROR');
  }

  /** Ends all streams at once, and tells the client why. */
  abort(error: Error): void {
    if (error instanceof ProtocolError) this.#goAway(error.reason, error.message);
    else this.#goAway('INTERNAL_ERROR');
    this.closeStreams(error);
  }

  closeStreams(error: Error): void {
    for (const stream of this.streams.open.values()) this.streams.close(stream, error);
  }

  #goAway(reason: Reason, explanation?: string): void {
    this.phase = 'leaving';
    this.#receiver.capacity = 0;
    this.#promised = Math.min(this.#promised, this.streams.lastId);
    this.#sink.latin1(goAwayFrame(this.#promised, reason, explanation));
  }

  #dispatch(frame: FrameReader): void {
    const { type } = frame;
    if (!this.#greeted && (type !== SETTINGS || frame.flags & ACK)) {
      throw protocolError('The first frame must be SETTINGS.');
    }
    this.#blocks.checkOrder(frame);
    if (type === HEADERS || type === CONTINUATION) {
      const fields = this.#blocks.add(frame);
      if (fields) this.#receiver.headers(frame.streamId, fields, this.#blocks.endsStream);
    } else if (type === DATA) {
      this.received += frame.length;
      this.#receiver.data(frame);
    } else if (type === WINDOW_UPDATE) {
      this.#windowUpdate(frame);
    } else if (type === RST_STREAM) {
      this.#cancel(frame);
    } else {
      this.guard.idleFrame();
      if (type === SETTINGS) this.#settings(frame);
      else if (type === PING) this.#ping(frame);
      else if (type === PRIORITY) this.#priority(frame);
      else if (type === PUSH_PROMISE) throw protocolError('A client cannot push.');
      // A client's GOAWAY concerns only pushes, and unknown frames must be ignored (§5.5).
    }
  }

  #windowUpdate(frame: FrameReader): void {
    this.guard.windowUpdate();
    const increment = frame.number(0);
    if (frame.streamId === 0) {
      if (increment === 0) throw emptyUpdate();
      this.sender.widenConnection(increment);
      return;
    }
    const stream = this.streams.find(frame.streamId, frame.name);
    if (!stream) return;
    if (increment === 0) this.#receiver.fail(stream, emptyUpdate());
    else if (!this.sender.widen(stream, increment)) this.#receiver.fail(stream, windowTooLarge());
  }

  #cancel(frame: FrameReader): void {
    const stream = this.streams.find(frame.streamId, frame.name);
    this.guard.reset();
    if (!stream) return;
    const message = `The client reset the stream (${REASONS[frame.number(0)] ?? 'unknown code'}).`;
    this.streams.close(stream, new BehttpError('BEHTTP_CONNECTION_CLOSED', message));
  }

  #settings({ flags, bytes, start, end }: FrameReader): void {
    if (flags & ACK) {
      this.#receiver.capacity = Math.min(this.#receiver.capacity, this.limits.streams);
      return;
    }
    this.#greeted = true;
    for (let offset = start; offset < end; offset += 6) {
      this.guard.idleFrame();
      this.#set(bytes.readUInt16BE(offset), bytes.readUInt32BE(offset + 2));
    }
    this.#sink.latin1(frame(SETTINGS, ACK, 0, ''));
  }

  #set(setting: number, value: number): void {
    if (setting === Setting.HEADER_TABLE_SIZE) {
      this.sender.encoder.limitTable(value);
    } else if (setting === Setting.INITIAL_WINDOW_SIZE) {
      this.sender.setInitialWindow(value);
    } else if (setting === Setting.ENABLE_PUSH && value > 1) {
      throw protocolError(`SETTINGS_ENABLE_PUSH must be 0 or 1, not ${value}.`);
    } else if (setting === Setting.MAX_FRAME_SIZE) {
      if (value >= FRAME_BYTES && value <= LARGEST_FRAME_SETTING) return;
      throw protocolError(`SETTINGS_MAX_FRAME_SIZE cannot be ${value}.`);
    }
  }

  #ping({ flags, bytes, start, end }: FrameReader): void {
    const payload = bytes.toString('latin1', start, end);
    if (!(flags & ACK)) this.#sink.latin1(frame(PING, ACK, 0, payload));
    else if (payload === FAREWELL && this.phase === 'warned') this.leave();
    else if (Number(payload) > this.answeredProbe) this.answeredProbe = Number(payload);
  }

  /** Priorities are deprecated (§5.3.2), and streams take equal turns. Only the size is checked. */
  #priority(frame: FrameReader): void {
    if (frame.length === 5) return;
    const stream = this.streams.open.get(frame.streamId);
    if (!stream) throw frame.badSize();
    this.#receiver.fail(stream, frame.badSize());
  }
}

function emptyUpdate(): ProtocolError {
  return protocolError('A WINDOW_UPDATE frame must add at least one byte.');
}
