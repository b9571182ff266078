import { performance } from 'node:perf_hooks';
import type { HandlerCopies } from '../../handler/copies.ts';
import { Exchange } from '../../handler/exchange.ts';
import type { Peer } from '../../handler/server.ts';
import type { ExchangeStream, ReplyStart } from '../../handler/stream.ts';
import { ByteQueue } from '../../utils/bytes.ts';
import { BehttpError, toError } from '../../utils/errors.ts';
import type { Fields } from '../../wire/fields.ts';
import type { Endpoint } from '../../wire/http2/endpoint.ts';
import type { Reason } from '../../wire/http2/protocol.ts';
import { restFits } from '../../wire/http2/receive-windows.ts';
import type { StreamEvents, StreamState } from '../../wire/http2/streams.ts';
import type { RequestHead } from '../../wire/message.ts';
import { connectionClosed, type Output } from '../worker/output.ts';
import { PrintedReply } from './printed-reply.ts';
import { checkedFields, finalFields } from './reply-fields.ts';

/** The connection, as seen from one of its requests. */
export interface StreamOwner {
  readonly peer: Peer;
  readonly output: Output;
  readonly endpoint: Endpoint;
  /** Sends what the outboxes hold by the end of this turn. */
  sendSoon(): void;
  send(): void;
  goAway(): void;
  streamLost(stream: Http2Stream, error: Error): void;
  streamFinished(stream: Http2Stream): void;
}

/** After an error, a body with more than this to come is stopped rather than skipped. */
const DISCARD_LIMIT = 1024 * 1024;

/** Joins a stream to its exchange: the body goes in, and the reply into the stream's outbox. */
export class Http2Stream implements ExchangeStream, StreamEvents {
  readonly state: StreamState;
  readonly request: RequestHead;
  /** Set once a handler has the request. */
  exchange: Exchange | undefined;
  startedAt = 0;
  /** Whether its handler copy may serve another request. */
  keepsCopy = true;

  readonly #connection: StreamOwner;
  /** What arrived before a handler had the request. */
  #early: ByteQueue | undefined;
  #trailers: Fields | undefined;
  #refusal: Error | undefined;
  #owesContinue: boolean;
  /** The bytes of body that the head has promised and that are yet to come, or a negative number. */
  #owed: number | undefined;
  #printed: PrintedReply | undefined;
  #lost: Error | undefined;
  #waiting: (() => void)[] | undefined;

  constructor(state: StreamState, request: RequestHead, connection: StreamOwner) {
    this.state = state;
    this.request = request;
    this.#connection = connection;
    this.#owesContinue = request.expectsContinue;
  }

  get peer(): Peer {
    return this.#connection.peer;
  }

  get closed(): boolean {
    return this.#lost !== undefined;
  }

  get backlog(): number {
    return this.state.outbox.length + this.#connection.output.backlog;
  }

  get awaitsBody(): boolean {
    return this.exchange?.body.starved === true;
  }

  get succeeded(): boolean {
    return (this.exchange?.reply.status ?? 400) < 400;
  }

  begin(copies: HandlerCopies): Exchange {
    this.startedAt = performance.now();
    this.exchange = new Exchange(this.request, this, copies);
    while (this.#early?.length) this.bodyReceived(this.#early.shift() as Buffer);
    if (this.#refusal) this.exchange.refuse(this.#refusal);
    else if (!this.state.receiving) this.bodyEnded(this.#trailers);
    return this.exchange;
  }

  // The request

  bodyReceived(piece: Buffer): void {
    if (this.exchange) {
      this.exchange.body.push(piece);
    } else {
      this.#early ??= new ByteQueue();
      this.#early.push(piece);
    }
  }

  bodyEnded(trailers: Fields | undefined): void {
    this.#trailers = trailers;
    this.#releaseEnd();
    if (!this.exchange) return;
    if (this.request.bodyLength !== 0 || trailers) this.exchange.body.end(trailers);
  }

  bodyRefused(error: Error): void {
    this.#releaseEnd();
    if (this.exchange) this.exchange.body.fail(error);
    else this.#refusal = error;
  }

  demand(): void {
    if (this.#owesContinue) this.interim(100, []);
    this.#connection.endpoint.windows.demand(this.state);
  }

  // The reply

  interim(status: number, fields: Fields): void {
    if (this.#owed !== undefined || status === 101 || !this.#isOpen()) return;
    if (status === 100) this.#owesContinue = false;
    this.state.outbox.addHead(status, checkedFields(fields));
    this.#schedule();
  }

  head(start: ReplyStart): void {
    if (!this.#isOpen()) return;
    const { state } = this;
    state.outbox.addHead(start.status, finalFields(start));
    // curl 7.88 goes on uploading after a success, but reads no window update past the reply's end.
    if (state.receiving && !state.discarding && start.status < 400) {
      state.outbox.holdsEnd = !restFits(state);
    }
    this.#owe(start.bodiless ? 0 : start.length);
  }

  data(data: string | Uint8Array, byteLength: number): void {
    if (!this.#isOpen()) return;
    if (byteLength === this.#owed) this.state.outbox.addLastData(data, byteLength);
    else this.state.outbox.addData(data, byteLength);
    this.#owe((this.#owed as number) - byteLength);
  }

  printed(data: string | Uint8Array): number {
    const printed = (this.#printed ??= new PrintedReply(this, this.request.method));
    if (this.#isOpen()) this.#translate(() => printed.add(Buffer.from(data)));
    return printed.status;
  }

  end(trailers: Fields | undefined): void {
    if (this.#isOpen() && (this.#printed || this.#owed === undefined)) this.#endPrinted();
    if (!this.#isOpen()) return;
    if (trailers?.length) this.state.outbox.trailers = checkedFields(trailers);
    this.#endWith('whole');
  }

  cut(): void {
    this.#endWith('INTERNAL_ERROR');
  }

  async drained(): Promise<void> {
    const { outbox } = this.state;
    this.#connection.send();
    if (outbox.length > 0 || outbox.heads) {
      await new Promise<void>((resolve) => (this.#waiting ??= []).push(resolve));
    }
    if (this.#lost) throw this.#lost;
    await this.#connection.output.drained();
  }

  outboxEmptied(): void {
    if (this.#waiting) for (const resolve of this.#waiting.splice(0)) resolve();
  }

  /** The client has a reply of known length with its last byte, though the handler may go on. */
  #owe(bytes: number): void {
    this.#owed = bytes;
    if (bytes === 0) this.state.outbox.ending = 'whole';
    this.#schedule();
  }

  #endWith(ending: 'whole' | Reason): void {
    if (!this.#isOpen()) return;
    this.state.outbox.ending = ending;
    this.#schedule();
  }

  #releaseEnd(): void {
    if (!this.state.outbox.holdsEnd) return;
    this.#connection.endpoint.sender.releaseEnd(this.state);
    this.#connection.sendSoon();
  }

  #isOpen(): boolean {
    return this.state.sending && this.state.outbox.ending === undefined;
  }

  #schedule(): void {
    this.#connection.endpoint.sender.schedule(this.state);
    this.#connection.sendSoon();
  }

  #endPrinted(): void {
    const printed = this.#printed ?? new PrintedReply(this, this.request.method);
    this.#translate(() => printed.finish());
  }

  #translate(step: () => void): void {
    try {
      step();
    } catch (cause) {
      if (cause === this.#lost) return;
      const message = `What was printed to GetReplyIO() cannot be sent as HTTP/2. ${toError(cause).message}`;
      this.exchange?.report(new BehttpError('BEHTTP_MALFORMED_MESSAGE', message, { cause }));
      this.cut();
    }
  }

  // The end

  closeConnection(): void {
    this.keepsCopy = false;
    this.#connection.goAway();
  }

  handlerFailed(): void {
    this.keepsCopy = false;
  }

  takeSocket(): never {
    const reason = new BehttpError('BEHTTP_NOT_SUPPORTED', 'Only HTTP/1.1 has a socket to take.');
    this.#connection.endpoint.streams.reset(this.state, 'HTTP_1_1_REQUIRED', reason);
    this.#connection.sendSoon();
    throw this.#lost ?? reason;
  }

  finished(): void {
    this.cut();
    const { windows, limits } = this.#connection.endpoint;
    windows.discard(this.state, this.succeeded ? Math.max(limits.bodyBytes, 1) : DISCARD_LIMIT);
    this.#releaseEnd();
    this.#connection.streamFinished(this);
  }

  streamClosed(error: Error | undefined): void {
    if (!error || this.#lost) return;
    this.#lost = connectionClosed(error);
    this.outboxEmptied();
    if (!this.exchange?.finished) this.exchange?.abandon(this.#lost);
    this.#connection.streamLost(this, this.#lost);
  }
}
