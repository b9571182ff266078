import { HTTPError } from '../../utils/errors.ts';
import { bodyTooLarge } from '../faults.ts';
import type { Fields } from '../fields.ts';
import type { RequestHead, WireLimits } from '../message.ts';
import type { FloodGuard } from './flood-guard.ts';
import type { FrameReader } from './frame-reader.ts';
import type { Field } from './hpack/decoder.ts';
import { END_STREAM, INITIAL_WINDOW, ProtocolError, protocolError } from './protocol.ts';
import type { ReceiveWindows } from './receive-windows.ts';
import { readHead, readTrailers } from './request-head.ts';
import type { Sender } from './sender.ts';
import { type StreamEvents, StreamState, type StreamTable } from './streams.ts';

export interface Http2Limits extends WireLimits {
  streams: number;
}

export interface RequestEvents {
  /** A request has begun. The result hears the rest of it. */
  requested(stream: StreamState, head: RequestHead): StreamEvents;
  /** A request that no handler may see. Put its answer into the stream's outbox. */
  refused(stream: StreamState, error: HTTPError, isHead: boolean): void;
}

export interface Parts {
  readonly limits: Http2Limits;
  readonly streams: StreamTable;
  readonly guard: FloodGuard;
  readonly sender: Sender;
  readonly windows: ReceiveWindows;
}

/** What clients assume until they have seen our limit (§6.5.2). */
const ASSUMED_STREAMS = 100;

/** Makes requests of header blocks and DATA frames (RFC 9113 §8.1). */
export class Receiver {
  /** How many streams may be open. */
  capacity: number;

  readonly #parts: Parts;
  readonly #events: RequestEvents;

  constructor(parts: Parts, events: RequestEvents) {
    this.#parts = parts;
    this.#events = events;
    this.capacity = Math.max(parts.limits.streams, ASSUMED_STREAMS);
  }

  headers(id: number, fields: Field[], ends: boolean): void {
    const { streams, guard } = this.#parts;
    if (id > streams.lastId && id % 2 === 1) {
      this.#open(id, fields, ends);
      return;
    }
    const stream = streams.open.get(id);
    if (stream) this.#trailers(stream, fields, ends);
    else if (streams.wasInFlight(id, 0)) guard.idleFrame();
    else throw protocolError(`A new stream needs an odd id above ${streams.lastId}, not ${id}.`);
  }

  data(frame: FrameReader): void {
    const { streams, guard, windows } = this.#parts;
    const { streamId, length } = frame;
    const stream = streams.find(streamId, 'DATA');
    const ends = (frame.flags & END_STREAM) !== 0;
    if (frame.start === frame.end && !(ends && stream)) guard.idleFrame();
    windows.arrived(length);
    if (!stream) {
      if (streams.wasInFlight(streamId, length)) return;
      guard.reset();
      streams.sendReset(streamId, 'STREAM_CLOSED', undefined);
    } else if (!stream.receiving) {
      this.fail(stream, afterEnd());
    } else if (length > stream.receiveWindow) {
      this.fail(stream, new ProtocolError('FLOW_CONTROL_ERROR', 'The body overran its window.'));
    } else {
      stream.receiveWindow -= length;
      this.#content(stream, frame, ends);
    }
  }

  /** A stream error (§5.4.2). */
  fail(stream: StreamState, error: ProtocolError): void {
    this.#parts.streams.reset(stream, error.reason, error);
    this.#parts.guard.reset();
  }

  #open(id: number, fields: Field[], ends: boolean): void {
    const { streams, guard, sender, limits } = this.#parts;
    streams.lastId = id;
    if (streams.open.size >= this.capacity) {
      streams.sendReset(id, 'REFUSED_STREAM', ends ? undefined : INITIAL_WINDOW);
      guard.reset();
      return;
    }
    const stream = new StreamState(id, !ends, sender.initialWindow);
    streams.open.set(id, stream);
    let head: RequestHead;
    try {
      head = readHead(fields, ends, limits);
    } catch (error) {
      this.#refuse(stream, fields, error);
      return;
    }
    stream.expected = head.bodyLength;
    stream.events = this.#events.requested(stream, head);
    this.#checkLimit(stream, head.bodyLength);
  }

  /** A malformed request is told why, and then reset as §8.1.1 demands. Others get a whole reply. */
  #refuse(stream: StreamState, fields: Field[], error: unknown): void {
    const malformed = error instanceof ProtocolError;
    if (!malformed && !(error instanceof HTTPError)) throw error;
    this.#parts.guard.reset();
    stream.discarding = true;
    const answer = malformed ? new HTTPError(400, error.message, { code: error.code }) : error;
    const isHead = fields.some(({ name, value }) => name === ':method' && value === 'HEAD');
    this.#events.refused(stream, answer, isHead);
    stream.outbox.ending = malformed ? error.reason : 'whole';
    this.#parts.sender.schedule(stream);
  }

  #content(stream: StreamState, frame: FrameReader, ends: boolean): void {
    stream.received += frame.end - frame.start;
    if (!this.#checkLength(stream, ends)) return;
    this.#checkLimit(stream, stream.received);
    if (!stream.discarding) {
      if (frame.end > frame.start) stream.events?.bodyReceived(pieceOf(frame));
      // Nothing wakes a reader for padding, so nothing else would give its room back.
      else if (frame.length > 0) this.#parts.windows.refund(stream, frame.length);
    }
    if (ends) this.#end(stream, undefined);
  }

  #trailers(stream: StreamState, fields: Field[], ends: boolean): void {
    let trailers: Fields | undefined;
    try {
      if (!stream.receiving) throw afterEnd();
      if (!ends) throw protocolError('Trailers must end their stream.');
      trailers = readTrailers(fields, this.#parts.limits);
    } catch (error) {
      if (error instanceof ProtocolError) {
        this.fail(stream, error);
        return;
      }
      this.#refuseBody(stream, error as Error);
    }
    if (this.#checkLength(stream, true)) this.#end(stream, trailers);
  }

  /** A length that differs from the data would smuggle a request through a proxy. */
  #checkLength(stream: StreamState, ends: boolean): boolean {
    const { expected, received } = stream;
    if (expected < 0 || (ends ? received === expected : received <= expected)) return true;
    const message = `Content-Length says ${expected} bytes, but the body has ${received}.`;
    this.fail(stream, new ProtocolError('PROTOCOL_ERROR', message, 'BEHTTP_LENGTH_MISMATCH'));
    return false;
  }

  #checkLimit(stream: StreamState, length: number): void {
    const limit = Math.min(this.#parts.limits.bodyBytes, Number.MAX_SAFE_INTEGER);
    if (length > limit && !stream.discarding)
      this.#refuseBody(stream, bodyTooLarge('bodyBytes', limit));
  }

  #refuseBody(stream: StreamState, error: Error): void {
    if (stream.discarding) return;
    stream.discarding = true;
    stream.events?.bodyRefused(error);
  }

  #end(stream: StreamState, trailers: Fields | undefined): void {
    if (!stream.discarding) stream.events?.bodyEnded(trailers);
    this.#parts.streams.endReceiving(stream);
  }
}

/** A small piece is copied, or it would keep all of its read in memory until it is used. */
function pieceOf({ bytes, start, end }: FrameReader): Buffer {
  const piece = bytes.subarray(start, end);
  return piece.length * 8 < bytes.length ? Buffer.from(piece) : piece;
}

function afterEnd(): ProtocolError {
  return new ProtocolError('STREAM_CLOSED', 'The client sent more after the end of its request.');
}
