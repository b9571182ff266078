import { Buffer } from 'node:buffer';
import type { Duplex } from 'node:stream';
import { BehttpError, describe } from '../../utils/errors.ts';
import { type Deferred, defer } from '../../utils/turn.ts';
import {
  addField,
  type Fields,
  fieldPairs,
  findField,
  type HeaderValue,
  invalidHeader,
} from '../../wire/fields.ts';
import { checkStatus, isFramed, statusHasBody, UNKNOWN_LENGTH } from '../../wire/message.ts';
import type { ExchangeStream, ReplyStart } from '../stream.ts';
import { NO_HEADERS, type ReplyHead } from './reply-head.ts';

/**
 * - `unsent`: the handler has not replied.
 * - `open`: the body is being written.
 * - `complete`: all of it is known, though it may not have left.
 * - `cut`: it failed part-way, and the client is shown that.
 */
type State = 'unsent' | 'open' | 'complete' | 'cut';

/** How long a head waits for a silent source, whose client may need it before anything happens. */
const FIRST_BYTE_PATIENCE = 1000;
/** What a recipient needs before the body cannot follow it (RFC 9110 §6.5.1). */
const NOT_A_TRAILER =
  /^(?:content-(?:length|type|encoding|range)|transfer-encoding|connection|trailer|set-cookie)$/i;

/**
 * One reply's state, and the rules that hold in every protocol. The head is held back until the
 * body's first byte, the handler's return or the end of the turn, so that `return false` can still
 * show in it, and a first read of the request's body can still send `100 Continue`.
 */
export class Reply implements ReplyStart, Deferred {
  state: State = 'unsent';
  status = 0;
  reason: string | undefined;
  headers: ReplyHead = NO_HEADERS;
  type: string | undefined;
  length: number = UNKNOWN_LENGTH;
  bodiless = false;
  /** Body bytes written so far. */
  bytes = 0;
  /** Whether the head has gone to the stream. */
  committed = false;
  /** Sent after a body of unknown length. */
  trailers: Fields | undefined;
  /** Counts the replies that were begun and taken back. */
  attempt = 0;
  readonly method: string;
  readonly stream: ExchangeStream;

  /** The length that the body is held to, which trailers keep from being announced. */
  #declared: number = UNKNOWN_LENGTH;
  #awaitsFirstByte = false;
  #patience: NodeJS.Timeout | undefined;
  #content: string | Uint8Array = '';
  #isPrinted = false;
  /** The handler has returned to the event loop, so its return will not commit the head. */
  #isLate = false;

  constructor(method: string, stream: ExchangeStream) {
    this.method = method;
    this.stream = stream;
  }

  /** Sends a whole reply. `type` is for headers that have none. */
  send(status: number, headers: ReplyHead, content?: string | Uint8Array, type?: string): void {
    const length = content === undefined ? 0 : byteLengthOf(content);
    // A handler that leaves the body out for HEAD does not mean that GET's is empty.
    const isUntold = content === undefined && this.method === 'HEAD';
    const declared = headers.contentLength ?? (isUntold ? UNKNOWN_LENGTH : length);
    this.#prepare(status, headers, declared);
    if (declared !== length && !this.bodiless) throw lengthMismatch(declared, length);
    if (!headers.hasType && statusHasBody(status)) this.type = type;
    if (!this.bodiless) {
      this.#content = content ?? '';
      this.bytes = length;
    }
    this.#enter('complete');
  }

  /**
   * Starts a reply whose body follows by `write` and `end`. With `awaitsFirstByte` the head waits
   * a while for it, so that a source that cannot be read gives an error's reply and not a cut.
   */
  begin(status: number, headers: ReplyHead, awaitsFirstByte = false): void {
    this.#prepare(status, headers, headers.contentLength ?? UNKNOWN_LENGTH);
    this.#awaitsFirstByte = awaitsFirstByte && !isEventStream(headers);
    this.#enter('open');
  }

  /** Ends a bodiless reply as `send` would, with its head still held back. */
  endEmpty(): void {
    this.#awaitsFirstByte = false;
    this.state = 'complete';
  }

  /** Takes back a begun reply, if none of it has been sent. */
  retract(): boolean {
    if (this.state !== 'open' || this.committed) return false;
    clearTimeout(this.#patience);
    this.#patience = undefined;
    this.#awaitsFirstByte = false;
    this.#isPrinted = false;
    this.trailers = undefined;
    this.state = 'unsent';
    this.attempt++;
    return true;
  }

  setTrailer(name: string, value: HeaderValue): void {
    const added: Fields = [];
    addField(added, name, value);
    if (NOT_A_TRAILER.test(name)) throw invalidHeader(`${name} cannot be a trailer.`);
    if (this.state === 'cut' || (this.state !== 'unsent' && this.bodiless)) return;
    if (this.state === 'complete') throw replyOver();
    if (this.#isPrinted || (this.committed && this.length >= 0)) throw tooLateForTrailers();
    const others = fieldPairs(this.trailers ?? []).filter(
      ([other]) => other.toLowerCase() !== name.toLowerCase(),
    );
    this.trailers = [...others.flat(), ...added];
  }

  /** Sends a 1xx response ahead of the reply. */
  interim(status: number, fields: Fields): void {
    if (!this.committed) this.stream.interim(status, fields);
  }

  /** Leaves the head and the framing to the handler, which prints them by `write`. */
  beginPrinted(): void {
    this.checkUnsent();
    this.state = 'open';
    this.status = 0;
    this.bodiless = false;
    this.#declared = UNKNOWN_LENGTH;
    this.#isPrinted = true;
  }

  /** Ends HTTP on the connection. Without `headers`, the answer is the caller's to write. */
  takeSocket(status: number, headers?: ReplyHead): Duplex {
    this.checkUnsent();
    this.state = 'complete';
    this.committed = true;
    this.status = status;
    return this.stream.takeSocket(headers && { status, headers });
  }

  write(data: string | Uint8Array): number {
    const { stream } = this;
    if (stream.closed || this.state === 'cut') return 0;
    if (this.state !== 'open') throw replyOver();
    const length = byteLengthOf(data);
    if (length === 0 || this.bodiless) return length;
    if (this.#declared >= 0 && this.bytes + length > this.#declared) {
      throw lengthMismatch(this.#declared, this.bytes + length);
    }
    this.commit();
    this.bytes += length;
    if (this.#isPrinted) this.status = stream.printed(data, length);
    else stream.data(data, length);
    return length;
  }

  end(): void {
    if (this.state !== 'open') return;
    if (this.#declared > this.bytes && !this.bodiless)
      throw lengthMismatch(this.#declared, this.bytes);
    this.commit();
    this.state = 'complete';
    this.stream.end(this.bodiless ? undefined : this.trailers);
  }

  /** Gives up on the reply. One that is already whole stays whole. */
  cut(): void {
    this.stream.handlerFailed();
    if (this.state !== 'open') return;
    this.commit();
    this.state = 'cut';
    this.stream.cut();
  }

  /** Hands the head, and a whole body with it, to the stream. */
  commit(): void {
    if (this.committed || this.state === 'unsent') return;
    this.committed = true;
    if (this.#patience) clearTimeout(this.#patience);
    if (this.#isPrinted) return;
    // In HTTP/1.1, only chunks can be followed by trailers.
    if (this.trailers && !this.bodiless) this.length = UNKNOWN_LENGTH;
    this.stream.head(this);
    if (this.state !== 'complete') return;
    if (this.bytes > 0) this.stream.data(this.#content, this.bytes);
    this.stream.end(this.bodiless ? undefined : this.trailers);
  }

  /** The handler has returned to the event loop with the exchange unfinished. */
  commitEachTurn(): void {
    this.#isLate = true;
    if (this.state !== 'unsent') defer(this);
  }

  atTurnEnd(): void {
    if (this.committed || this.#isPrinted) return;
    if (!this.#awaitsFirstByte) this.commit();
    else this.#patience ??= setTimeout(() => this.commit(), FIRST_BYTE_PATIENCE);
  }

  checkUnsent(): void {
    if (this.state === 'unsent') return;
    throw new BehttpError(
      'BEHTTP_INVALID_STATE',
      'This request already has a reply. Reply once, and before MessageReceived settles.',
    );
  }

  #prepare(status: number, headers: ReplyHead, length: number): void {
    this.checkUnsent();
    checkStatus(status);
    if (status < 200) {
      const message = `${describe(status)} is not a final status. For 101, use request.Upgrade().`;
      throw new BehttpError('BEHTTP_INVALID_ARGUMENT', message);
    }
    this.status = status;
    this.reason = undefined;
    this.headers = headers;
    this.type = undefined;
    this.#declared = length;
    const framed = isFramed(this.method, status);
    // RFC 9110 §15.3.6: a 205 says that it has no content.
    this.length = !framed ? UNKNOWN_LENGTH : status === 205 ? 0 : length;
    this.bodiless = !framed || status === 205 || this.method === 'HEAD';
  }

  #enter(state: State): void {
    this.state = state;
    if (this.headers.closes) this.stream.closeConnection();
    if (this.#isLate) defer(this);
  }
}

function isEventStream({ fields }: ReplyHead): boolean {
  return /^text\/event-stream/i.test(findField(fields, 'content-type') ?? '');
}

function tooLateForTrailers(): Error {
  return new BehttpError(
    'BEHTTP_INVALID_STATE',
    'A reply that has gone out with a Content-Length takes no trailers. Leave that header out.',
  );
}

export function byteLengthOf(data: string | Uint8Array): number {
  return typeof data === 'string' ? Buffer.byteLength(data) : data.length;
}

export function lengthMismatch(declared: number, actual: number): Error {
  return new BehttpError(
    'BEHTTP_LENGTH_MISMATCH',
    `Content-Length says ${declared} bytes, but the body has ${actual}. Leave the header out.`,
  );
}

export function replyOver(): Error {
  return new BehttpError(
    'BEHTTP_INVALID_STATE',
    'The reply is over: it ends when MessageReceived settles. Await the work that writes it.',
  );
}
