import type { Duplex } from 'node:stream';
import type { Peer } from '../../handler/server.ts';
import type { ExchangeStream, ReplyStart } from '../../handler/stream.ts';
import { toBuffer } from '../../utils/bytes.ts';
import { type Deferred, defer } from '../../utils/turn.ts';
import type { Fields } from '../../wire/fields.ts';
import { CHUNKED, UNTIL_CLOSE } from '../../wire/http1/head.ts';
import type { Http1RequestHead } from '../../wire/http1/request-parser.ts';
import { CRLF, fieldLines, lastChunk, statusLine } from '../../wire/http1/serialize.ts';
import { isFramed } from '../../wire/message.ts';
import type { Output } from '../worker/output.ts';
import { PrintedReply } from './printed-reply.ts';
import { headerLines, startLines } from './reply-lines.ts';

/** How every status line begins. */
const PREAMBLE = 'HTTP/1.';

/** The connection, as seen from the request whose turn it is. */
export interface StreamOwner {
  readonly peer: Peer;
  readonly output: Output;
  /** Whether it is certain where the next request would begin, and one is welcome. */
  allowsAnother(stream: Http1Stream): boolean;
  demand(): void;
  takeSocket(): Duplex;
  /** The reply is over and was the last, though its handler goes on. */
  replyEnded(stream: Http1Stream, isUrgent: boolean): void;
  streamFinished(stream: Http1Stream): void;
}

/** Frames one reply as HTTP/1.1, and finds out whether the connection can outlive it. */
export class Http1Stream implements ExchangeStream, Deferred {
  readonly request: Http1RequestHead;
  status = 0;
  /** Whether the connection can serve another request after this reply. */
  keepAlive: boolean;
  /** The client may send its body or not, since it has not been told to continue. */
  owesContinue: boolean;
  /** The body ends when the connection does, so only a reset can show that it is not whole. */
  needsReset = false;

  readonly #connection: StreamOwner;
  readonly #output: Output;
  #state: 'silent' | 'sending' | 'over' = 'silent';
  /** A byte count, CHUNKED or UNTIL_CLOSE. */
  #framing: number = UNTIL_CLOSE;
  #printed: PrintedReply | undefined;
  #hasFailed = false;
  #probes = 0;
  /** How much of the status line has gone out as probes. */
  #sentAhead = 0;

  constructor(request: Http1RequestHead, connection: StreamOwner) {
    this.request = request;
    this.keepAlive = request.keepAlive && request.method !== 'CONNECT';
    this.owesContinue = request.expectsContinue;
    this.#connection = connection;
    this.#output = connection.output;
  }

  get peer(): Peer {
    return this.#connection.peer;
  }

  get closed(): boolean {
    return this.#output.closed;
  }

  get backlog(): number {
    return this.#output.backlog;
  }

  demand(): void {
    if (this.owesContinue) this.interim(100, []);
    this.#connection.demand();
  }

  interim(status: number, fields: Fields): void {
    if (this.#state !== 'silent' || this.request.version === '1.0') return;
    if (status === 100) this.owesContinue = false;
    this.#writeHead(statusLine(status) + fieldLines(fields) + CRLF);
  }

  head(start: ReplyStart): void {
    const { status, length, bodiless } = start;
    const isOld = this.request.version === '1.0';
    this.status = status;
    this.#state = 'sending';
    this.#framing = bodiless ? 0 : length >= 0 ? length : isOld ? UNTIL_CLOSE : CHUNKED;
    this.keepAlive &&= this.#framing !== UNTIL_CLOSE && this.#connection.allowsAnother(this);

    let text = startLines(start);
    if (length >= 0) text += `Content-Length: ${length}\r\n`;
    else if (!isOld && isFramed(this.request.method, status))
      text += 'Transfer-Encoding: chunked\r\n';
    if (!this.keepAlive) text += 'Connection: close\r\n';
    else if (isOld) text += 'Connection: keep-alive\r\n';
    this.#writeHead(text + CRLF);
  }

  data(data: string | Uint8Array, byteLength: number): void {
    if (this.#framing === CHUNKED) this.#output.chunk(data, byteLength);
    else this.#output.data(data, byteLength);
  }

  printed(data: string | Uint8Array): number {
    const bytes = toBuffer(data);
    const rest = bytes.subarray(this.#sentAhead);
    this.#sentAhead -= bytes.length - rest.length;
    this.#state = 'sending';
    this.#output.data(rest, rest.length);
    this.#printed ??= new PrintedReply(this.request.method);
    this.#printed.follow(bytes);
    this.status = this.#printed.status;
    return this.status;
  }

  end(trailers: Fields | undefined): void {
    this.#state = 'over';
    if (this.#framing === CHUNKED) this.#output.latin1(lastChunk(trailers));
    if (this.#framing === UNTIL_CLOSE) {
      this.keepAlive &&= this.#printed?.isWhole === true && this.#connection.allowsAnother(this);
    }
    // Only the close shows the client where such a body ends.
    if (this.#hasFailed || (this.#framing === UNTIL_CLOSE && !this.#printed?.isWhole)) defer(this);
  }

  cut(): void {
    this.#state = 'over';
    this.keepAlive = false;
    this.#hasFailed = true;
    this.needsReset = this.#framing === UNTIL_CLOSE;
    defer(this);
  }

  atTurnEnd(): void {
    this.#connection.replyEnded(this, this.#hasFailed);
  }

  drained(): Promise<void> {
    return this.#output.drained();
  }

  closeConnection(): void {
    this.keepAlive = false;
  }

  handlerFailed(): void {
    this.keepAlive = false;
    this.#hasFailed = true;
    if (this.#state === 'over') defer(this);
  }

  takeSocket(answer?: Pick<ReplyStart, 'status' | 'headers'>): Duplex {
    this.#state = 'over';
    if (answer) this.#writeHead(statusLine(answer.status) + headerLines(answer.headers) + CRLF);
    return this.#connection.takeSocket();
  }

  finished(): void {
    this.#connection.streamFinished(this);
  }

  /**
   * A client that has left and one that has only finished sending look the same until something is
   * written. This sends one byte that changes nothing: the next of the status line, or a leading
   * zero of the next chunk's size. Returns false where there is no such byte.
   */
  probe(): boolean {
    const { upgrade, method } = this.request;
    const early = this.#state === 'silent' && !upgrade && method !== 'CONNECT';
    const inChunks = this.#state === 'sending' && this.#framing === CHUNKED;
    if (!early && !inChunks) return false;
    if (this.#probes++ < PREAMBLE.length) {
      this.#output.latin1(early ? PREAMBLE.charAt(this.#sentAhead++) : '0');
    }
    return true;
  }

  #writeHead(text: string): void {
    this.#output.latin1(this.#sentAhead === 0 ? text : text.slice(this.#sentAhead));
    this.#sentAhead = 0;
  }
}
