import { Buffer } from 'node:buffer';
import { toBuffer } from '../../utils/bytes.ts';
import { DataIO } from '../../utils/data-io.ts';
import { BehttpError, describe } from '../../utils/errors.ts';
import { type Deferred, defer } from '../../utils/turn.ts';
import type { Fields } from '../../wire/fields.ts';
import { CHUNKED, UNTIL_CLOSE } from '../../wire/http1/head.ts';
import { statusHasBody } from '../../wire/http1/response-parser.ts';
import { CRLF, chunkStart, fieldLines, lastChunk, statusLine } from '../../wire/http1/serialize.ts';
import type { Exchange } from '../exchange.ts';
import { defaultType, JSON_TEXT, PLAIN_TEXT, type ReplyBody, toContent } from './content.ts';
import { currentDateLine, type ReplyHead } from './reply-head.ts';

const PLAIN_TEXT_LINE = `Content-Type: ${PLAIN_TEXT}\r\n`;
const JSON_TEXT_LINE = `Content-Type: ${JSON_TEXT}\r\n`;
/** How every status line begins. */
const PREAMBLE = 'HTTP/1.';

/**
 * - `unsent`: the handler has not replied.
 * - `open`: the body is being written.
 * - `complete`: all of it is known, though it may not have left.
 * - `cut`: it failed part-way, and the connection must end in a way that shows it.
 */
type State = 'unsent' | 'open' | 'complete' | 'cut';

/**
 * Frames one reply. The head is held back until the body's first byte, the handler's return or the
 * end of the turn, so that `return false` can still add `Connection: close`, and a first read of
 * the request's body can still send `100 Continue`.
 */
export class Reply implements Deferred {
  state: State = 'unsent';
  status = 0;
  /** Body bytes written so far. */
  bytes = 0;
  /** Whether the connection can serve another request after this reply. */
  keepAlive = true;
  /** Whether the head has gone to the connection. */
  committed = false;
  /** HEAD, 204 and 304 send no body, whatever is written. */
  bodiless = false;
  /** A byte count, CHUNKED or UNTIL_CLOSE. */
  length = 0;
  /** Sent after a chunked body. */
  trailers: Fields | undefined;

  readonly #exchange: Exchange;
  #start = '';
  #content: string | Uint8Array = '';
  #probes = 0;
  /** How much of the status line has gone out as probes. */
  #sentAhead = 0;

  constructor(exchange: Exchange) {
    this.#exchange = exchange;
  }

  /** Sends a whole reply. If its body is a stream, that is returned for the caller to write. */
  send(status: number, head: ReplyHead, body: ReplyBody): DataIO | undefined {
    const content = toContent(body);
    if (content instanceof DataIO) {
      this.begin(status, head);
      return content;
    }
    const length = typeof content === 'string' ? Buffer.byteLength(content) : content.length;
    const declared = head.contentLength ?? length;
    this.#prepare(status, head);
    if (declared !== length && !this.bodiless) throw lengthMismatch(declared, length);
    if (!head.hasType && statusHasBody(status)) {
      const type = defaultType(body, content);
      if (type) this.#start += type === PLAIN_TEXT ? PLAIN_TEXT_LINE : JSON_TEXT_LINE;
    }
    if (!this.bodiless) {
      this.#content = content;
      this.bytes = length;
    }
    this.#enter('complete', head, declared);
    return undefined;
  }

  /** Starts a reply whose body follows by `write` and `end`. */
  begin(status: number, head: ReplyHead): void {
    this.#prepare(status, head);
    const unknown = this.#exchange.head.version === '1.1' ? CHUNKED : UNTIL_CLOSE;
    this.#enter('open', head, head.contentLength ?? unknown);
  }

  /** Sends a 1xx response ahead of the reply, to a client that knows of such things. */
  interim(status: number, fields: Fields): void {
    const { head, link } = this.#exchange;
    if (this.committed || head.version === '1.0') return;
    link.output.latin1((statusLine(status) + fieldLines(fields) + CRLF).slice(this.#sentAhead));
    this.#sentAhead = 0;
  }

  /** Leaves the head and the framing to the handler. */
  beginRaw(): void {
    this.checkUnsent();
    this.state = 'open';
    this.committed = true;
    this.length = UNTIL_CLOSE;
  }

  write(data: string | Uint8Array): number {
    const { output } = this.#exchange.link;
    if (output.closed || this.state === 'cut') return 0;
    if (this.state !== 'open') throw replyOver();
    const length = typeof data === 'string' ? Buffer.byteLength(data) : data.length;
    if (length === 0 || this.bodiless) return length;
    if (this.length >= 0 && this.bytes + length > this.length) {
      throw lengthMismatch(this.length, this.bytes + length);
    }
    this.commit();
    this.bytes += length;
    if (this.length === CHUNKED) output.latin1(chunkStart(length));
    if (this.#sentAhead === 0) output.data(data, length);
    else this.#writeRest(toBuffer(data));
    if (this.length === CHUNKED) output.latin1(CRLF);
    return length;
  }

  end(): void {
    if (this.state !== 'open') return;
    this.commit();
    if (!this.bodiless) {
      if (this.length > this.bytes) throw lengthMismatch(this.length, this.bytes);
      if (this.length === CHUNKED) this.#exchange.link.output.latin1(lastChunk(this.trailers));
    }
    this.state = 'complete';
  }

  /** Gives up on the reply and the connection. A reply that is already whole stays whole. */
  cut(): void {
    this.keepAlive = false;
    if (this.state === 'open') this.state = 'cut';
  }

  /** Hands the head, and a whole body with it, to the connection. */
  commit(): void {
    if (this.committed || this.state === 'unsent') return;
    this.committed = true;
    const { head, link } = this.#exchange;
    const endsByClosing = this.length === UNTIL_CLOSE && !this.bodiless;
    this.keepAlive &&= !endsByClosing && this.#exchange.allowsAnother();
    let end = CRLF;
    if (!this.keepAlive) end = 'Connection: close\r\n\r\n';
    else if (head.version === '1.0') end = 'Connection: keep-alive\r\n\r\n';
    const text = this.#start + this.#framingLine() + end;
    link.output.latin1(this.#sentAhead === 0 ? text : text.slice(this.#sentAhead));
    this.#sentAhead = 0;
    if (this.#content.length > 0) link.output.data(this.#content, this.bytes);
  }

  atTurnEnd(): void {
    this.commit();
  }

  /**
   * A client that has left and one that has only finished sending look the same until something is
   * written. This sends one byte that changes nothing: the next of the status line, or a leading
   * zero of the next chunk's size. Returns false where there is no such byte.
   */
  probe(): boolean {
    const { head, link } = this.#exchange;
    const early = !this.committed && !head.upgrade && head.method !== 'CONNECT';
    const inChunks = this.state === 'open' && this.length === CHUNKED && !this.bodiless;
    if (!early && !inChunks) return false;
    if (this.#probes++ < PREAMBLE.length) {
      link.output.latin1(early ? PREAMBLE.charAt(this.#sentAhead++) : '0');
    }
    return true;
  }

  checkUnsent(): void {
    if (this.state === 'unsent') return;
    throw new BehttpError(
      'BEHTTP_INVALID_STATE',
      'This request already has a reply. Reply once, and before MessageReceived settles.',
    );
  }

  #prepare(status: number, head: ReplyHead): void {
    this.checkUnsent();
    const line = statusLine(status);
    if (status < 200) {
      const message = `${describe(status)} is not a final status. For 101, use request.Upgrade().`;
      throw new BehttpError('BEHTTP_INVALID_ARGUMENT', message);
    }
    this.status = status;
    this.bodiless = this.#exchange.head.method === 'HEAD' || !statusHasBody(status);
    this.#start = head.hasDate ? line + head.lines : line + head.lines + currentDateLine();
  }

  #enter(state: State, head: ReplyHead, length: number): void {
    this.state = state;
    this.length = length;
    if (head.closes) this.keepAlive = false;
    if (this.#exchange.waiting) defer(this);
  }

  /** Writes a raw reply's bytes, less those that probes have sent. */
  #writeRest(bytes: Buffer): void {
    const rest = bytes.subarray(this.#sentAhead);
    this.#sentAhead -= bytes.length - rest.length;
    this.#exchange.link.output.data(rest, rest.length);
  }

  #framingLine(): string {
    if (!statusHasBody(this.status) || this.length === UNTIL_CLOSE) return '';
    if (this.length === CHUNKED) return 'Transfer-Encoding: chunked\r\n';
    return `Content-Length: ${this.length}\r\n`;
  }
}

function lengthMismatch(declared: number, actual: number): Error {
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
