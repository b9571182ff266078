import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { BehttpError, ignore, toError } from '../../utils/errors.ts';
import { type Deferred, defer } from '../../utils/turn.ts';
import { findField } from '../../wire/fields.ts';
import type { ResponseHead } from '../../wire/http1/response-parser.ts';
import { connectTimeout, reasonOf, timedOut } from '../failures.ts';
import { Alarm } from './alarm.ts';
import type { Exchange, ExchangeOwner } from './exchange.ts';
import { ReplyReader } from './replies.ts';
import type { UploadEvents } from './upload.ts';

export interface ConnectionOwner {
  readonly origin: string;
  readonly idleTimeout: number;
  /** An exchange is over, and the connection can take another. */
  onRoom(connection: Connection): void;
  /** `unanswered` were sent and heard nothing. `loss` is set unless that was in good order. */
  onClosed(connection: Connection, unanswered: Exchange[], loss?: Error): void;
}

/** Reading pauses while this much of a body waits for its reader. */
const HIGH_WATER = 256 * 1024;

/** One stream to a server, and the exchanges on it in the order in which they were sent. */
export class Connection implements ExchangeOwner, Deferred, UploadEvents {
  readonly exchanges: Exchange[] = [];
  readonly alarm = new Alarm(() => this.#onAlarm());

  readonly #owner: ConnectionOwner;
  readonly #reader: ReplyReader;
  #socket: (Duplex & Partial<Pick<Socket, 'ref' | 'unref'>>) | undefined;
  #dialing: AbortController | undefined;
  #closed = false;
  #deferred = false;
  #served = 0;
  #idleTimeout: number;
  #holdsProcess = true;

  constructor(owner: ConnectionOwner) {
    this.#owner = owner;
    this.#reader = new ReplyReader(owner.origin, () => this.moved());
    this.#idleTimeout = owner.idleTimeout;
  }

  /** Exchanges can be sent meanwhile: they leave when the stream is there. */
  async open(dial: (signal: AbortSignal) => Promise<Duplex>): Promise<void> {
    this.#dialing = new AbortController();
    this.alarm.keepProcessAlive(true);
    try {
      const socket = await dial(this.#dialing.signal);
      this.#dialing = undefined;
      if (this.#closed) socket.destroy();
      else this.attach(socket);
    } catch (error) {
      this.destroy(toError(error));
    }
  }

  attach(socket: Duplex): void {
    this.#socket = socket;
    socket.on('data', this.#onData).on('end', this.#onEnd);
    socket.on('error', this.#onLost).on('close', this.#onLost).resume();
    this.#holdProcess(true);
    this.moved();
    // What was killed while it waited must not reach the server.
    this.exchanges.push(...this.exchanges.splice(0).filter((exchange) => !exchange.failed));
    for (const exchange of [...this.exchanges]) exchange.writeTo(socket, this);
  }

  send(exchange: Exchange): void {
    exchange.owner = this;
    if (this.exchanges.push(exchange) === 1) this.moved();
    const socket = this.#socket;
    if (socket === undefined) return;
    if (!this.#holdsProcess) this.#holdProcess(true);
    if (socket.writableCorked === 0) {
      // Pipelined requests share packets, and a turn's writes in a row wake the server only once.
      socket.cork();
      this.#defer();
    }
    exchange.writeTo(socket, this);
  }

  /** Fails all that is on it. */
  destroy(error: Error): void {
    for (const exchange of this.exchanges) exchange.fail(error);
    this.close();
  }

  close(loss?: Error): void {
    if (this.#closed) return;
    this.#closed = true;
    this.alarm.stop();
    this.#dialing?.abort();
    this.#socket?.destroy();
    const unanswered = this.exchanges.splice(0).filter((exchange) => !exchange.failed);
    this.#owner.onClosed(this, unanswered, loss);
  }

  /** One that was pipelined behind others is dealt with when its turn comes. */
  drop(exchange: Exchange): void {
    if (exchange === this.exchanges[0]) this.close();
  }

  demand(): void {
    this.moved();
    this.#socket?.resume();
  }

  moved(): void {
    const current = this.exchanges[0];
    if (current) this.alarm.set(current.settings.timeout);
  }

  finished(): void {
    const current = this.exchanges[0];
    if (current?.body.complete) this.#afterReply(current);
    else this.moved();
  }

  failed(error: Error): void {
    this.exchanges[0]?.abort(error);
  }

  atTurnEnd(): void {
    this.#deferred = false;
    this.#socket?.uncork();
    // Put off until now, because a busy client has its next request ready within the turn.
    if (this.exchanges.length === 0 && !this.#closed) this.#holdProcess(false);
  }

  #defer(): void {
    if (!this.#deferred) defer(this);
    this.#deferred = true;
  }

  readonly #onData = (bytes: Buffer): void => {
    const { parser } = this.#reader;
    parser.push(bytes);
    while (parser.buffered > 0 && !this.#closed) {
      const current = this.exchanges[0];
      if (current === undefined) this.close();
      else if (current.body.complete) current.abort(this.#lost('more than one reply came'));
      else if (!this.#read(current)) return;
    }
  };

  /** Returns whether the reply is complete, so that another may follow. */
  #read(current: Exchange): boolean {
    try {
      const state = this.#reader.read(current);
      if (this.#closed) return false;
      if (state === 'complete') this.#afterReply(current);
      else if (state !== 'partial') this.#handOver(current, state);
      else if (current.body.unread.length >= HIGH_WATER) this.#socket?.pause();
      return state === 'complete';
    } catch (error) {
      current.abort(toError(error));
      return false;
    }
  }

  #afterReply(current: Exchange): void {
    const head = current.head as ResponseHead;
    if (this.#socket?.isPaused()) this.#socket.resume();
    // An early 2xx accepts a body that is still on its way.
    if (current.uploading && head.status < 300) this.moved();
    else this.#retire(current, head);
  }

  #retire(current: Exchange, head: ResponseHead): void {
    const sentAll = current.upload === undefined || current.upload.state === 'finished';
    this.exchanges.shift();
    current.release();
    if (this.#served++ === 0) this.#heedKeepAlive(head);

    const next = this.exchanges[0];
    const isClean = next ? !next.failed : this.#reader.parser.buffered === 0;
    if (head.keepAlive && !current.outgoing.closes && sentAll && isClean) {
      this.alarm.set(next ? next.settings.timeout : this.#idleTimeout);
      this.#owner.onRoom(this);
      if (this.exchanges.length === 0) this.#defer();
    } else {
      this.close();
    }
  }

  /** Closing before the server does spares a POST the race, which it could not retry. */
  #heedKeepAlive(head: ResponseHead): void {
    const seconds = /timeout=(\d+)/i.exec(findField(head.fields, 'keep-alive') ?? '')?.[1];
    if (seconds) this.#idleTimeout = Math.min(this.#idleTimeout, Number(seconds) * 800);
  }

  #handOver(current: Exchange, head: ResponseHead): void {
    const socket = this.#socket as Duplex;
    socket.pause().off('data', this.#onData).off('end', this.#onEnd);
    socket.off('error', this.#onLost).off('close', this.#onLost).on('error', ignore);
    // As on a new stream, a 'data' listener or a pipe starts the flow.
    (socket as { readableFlowing: boolean | null }).readableFlowing = null;
    const rest = this.#reader.parser.takeRest();
    if (rest.length > 0) socket.unshift(rest);
    this.#socket = undefined;
    this.exchanges.shift();
    current.release();
    current.onHead(head, socket);
    current.onEnd();
    this.close();
  }

  readonly #onEnd = (): void => {
    const current = this.exchanges[0];
    try {
      if (current && !current.body.complete) this.#reader.finish(current);
    } catch (error) {
      current?.fail(toError(error));
    }
    if (current?.body.complete && !current.uploading) this.#afterReply(current);
    else this.#onLost();
  };

  readonly #onLost = (cause?: unknown): void => {
    if (this.#closed) return;
    const current = this.exchanges[0];
    const error =
      cause instanceof Error ? this.#lost(reasonOf(cause), cause) : this.#lost('it was closed');
    // Only a connection that has worked before can have died of old age.
    if (current?.heard || this.#served === 0) current?.fail(error);
    this.close(error);
  };

  #lost(reason: string, cause?: Error): BehttpError {
    const message = `The connection to ${this.#owner.origin} ended too early: ${reason}.`;
    return new BehttpError('BEHTTP_CONNECTION_CLOSED', message, { cause });
  }

  #onAlarm(): void {
    const current = this.exchanges[0];
    const { origin } = this.#owner;
    if (current === undefined) this.close();
    else if (!this.#socket) current.abort(connectTimeout(origin, current.settings.timeout));
    else if (current.stall)
      current.abort(timedOut(origin, current.stall, current.settings.timeout));
  }

  /** A stream that is not a socket holds nothing open, so the alarm does it in its place. */
  #holdProcess(wanted: boolean): void {
    this.#holdsProcess = wanted;
    this.alarm.keepProcessAlive(wanted && this.#socket?.ref === undefined);
    if (wanted) this.#socket?.ref?.();
    else this.#socket?.unref?.();
  }
}
