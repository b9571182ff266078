import { Buffer } from 'node:buffer';
import type { Duplex } from 'node:stream';
import { BehttpError, describe } from '../../utils/errors.ts';
import { type Deferred, defer } from '../../utils/turn.ts';
import type { Fields } from '../../wire/fields.ts';
import { checkStatus, statusHasBody, UNKNOWN_LENGTH } from '../../wire/message.ts';
import type { ExchangeStream, ReplyStart } from '../stream.ts';
import { NO_HEADERS, type ReplyHead } from './reply-head.ts';

/**
 * - `unsent`: the handler has not replied.
 * - `open`: the body is being written.
 * - `complete`: all of it is known, though it may not have left.
 * - `cut`: it failed part-way, and the client is shown that.
 */
type State = 'unsent' | 'open' | 'complete' | 'cut';

/**
 * One reply's state, and the rules that hold in every protocol. The head is held back until the
 * body's first byte, the handler's return or the end of the turn, so that `return false` can still
 * show in it, and a first read of the request's body can still send `100 Continue`.
 */
export class Reply implements ReplyStart, Deferred {
  state: State = 'unsent';
  status = 0;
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
  readonly stream: ExchangeStream;

  readonly #method: string;
  #content: string | Uint8Array = '';
  #isPrinted = false;
  /** The handler has returned to the event loop, so its return will not commit the head. */
  #isLate = false;

  constructor(method: string, stream: ExchangeStream) {
    this.#method = method;
    this.stream = stream;
  }

  /** Sends a whole reply. `type` is for headers that have none. */
  send(status: number, headers: ReplyHead, content: string | Uint8Array, type?: string): void {
    const length = byteLengthOf(content);
    const declared = headers.contentLength ?? length;
    this.#prepare(status, headers, declared);
    if (declared !== length && !this.bodiless) throw lengthMismatch(declared, length);
    if (!headers.hasType && statusHasBody(status)) this.type = type;
    if (!this.bodiless) {
      this.#content = content;
      this.bytes = length;
    }
    this.#enter('complete');
  }

  /** Starts a reply whose body follows by `write` and `end`. */
  begin(status: number, headers: ReplyHead): void {
    this.#prepare(status, headers, headers.contentLength ?? UNKNOWN_LENGTH);
    this.#enter('open');
  }

  /** Sends a 1xx response ahead of the reply. */
  interim(status: number, fields: Fields): void {
    if (!this.committed) this.stream.interim(status, fields);
  }

  /** Leaves the head and the framing to the handler, which prints them by `write`. */
  beginPrinted(): void {
    this.checkUnsent();
    this.state = 'open';
    this.committed = true;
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
    if (this.length >= 0 && this.bytes + length > this.length) {
      throw lengthMismatch(this.length, this.bytes + length);
    }
    this.commit();
    this.bytes += length;
    if (this.#isPrinted) this.status = stream.printed(data, length);
    else stream.data(data, length);
    return length;
  }

  end(): void {
    if (this.state !== 'open') return;
    this.commit();
    if (this.length > this.bytes && !this.bodiless) throw lengthMismatch(this.length, this.bytes);
    this.state = 'complete';
    this.stream.end(this.trailers);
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
    this.stream.head(this);
    if (this.state !== 'complete') return;
    if (this.bytes > 0) this.stream.data(this.#content, this.bytes);
    this.stream.end(undefined);
  }

  /** The handler has returned to the event loop with the exchange unfinished. */
  commitEachTurn(): void {
    this.#isLate = true;
    if (this.state !== 'unsent') defer(this);
  }

  atTurnEnd(): void {
    this.commit();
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
    this.headers = headers;
    this.length = statusHasBody(status) ? length : UNKNOWN_LENGTH;
    this.bodiless = this.#method === 'HEAD' || !statusHasBody(status);
  }

  #enter(state: State): void {
    this.state = state;
    if (this.headers.closes) this.stream.closeConnection();
    if (this.#isLate) defer(this);
  }
}

function byteLengthOf(data: string | Uint8Array): number {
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
