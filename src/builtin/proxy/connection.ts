import type { Socket } from 'node:net';
import { reasonOf, timedOut } from '../../client/failures.ts';
import { Alarm } from '../../client/transport/alarm.ts';
import { LenientParser } from '../../client/transport/lenient-parser.ts';
import { BehttpError, toError } from '../../utils/errors.ts';
import { type Deferred, defer } from '../../utils/turn.ts';
import { malformed } from '../../wire/faults.ts';
import { findField } from '../../wire/fields.ts';
import type { ResponseHead } from '../../wire/http1/response-parser.ts';
import type { UpstreamCall } from './call.ts';
import type { Pool } from './pool.ts';

const LIMITS = { headBytes: 64 * 1024, headers: 200, bodyBytes: Infinity };
/** Reading pauses while this much of a body waits for the client. */
const HIGH_WATER = 256 * 1024;
const IDLE_MS = 30_000;

/** One connection to an upstream. It carries one call at a time. */
export class UpstreamConnection implements Deferred {
  /** The calls that it has completed. */
  served = 0;
  socket: Socket | undefined;

  readonly #pool: Pool;
  readonly #parser = new LenientParser(LIMITS);
  readonly #alarm = new Alarm(() => this.#timeIsUp());
  #dialing: AbortController | undefined = new AbortController();
  #call: UpstreamCall | undefined;
  #idleMs = IDLE_MS;
  #paused = false;
  #closed = false;

  constructor(pool: Pool) {
    this.#pool = pool;
    const { signal } = this.#dialing as AbortController;
    pool.upstream
      .dial((bytes) => this.#received(bytes), signal)
      .then(
        (socket) => this.#opened(socket),
        (error) => this.close(toError(error)),
      );
  }

  send(call: UpstreamCall): void {
    this.#call = call;
    this.#parser.method = call.method;
    this.moved();
    if (this.socket === undefined) return;
    this.socket.ref();
    // A turn's requests leave in a row, so the upstream wakes once, and a small body joins its head.
    this.socket.cork();
    defer(this);
    call.writeTo(this.socket);
  }

  atTurnEnd(): void {
    this.socket?.uncork();
  }

  /** Restarts the timeout. Part of a head does not, or an upstream could drip one out for ever. */
  moved(): void {
    this.#alarm.set(this.#pool.upstream.timeout);
  }

  /** The client has taken what there was. */
  demand(): void {
    this.moved();
    this.#setPaused(false);
  }

  /** Frees the connection, if both the reply and the request's body are over. */
  settle(): void {
    const call = this.#call;
    if (!call?.body.complete || call.awaitsUpload) return;
    this.#call = undefined;
    call.release();
    if (!call.leavesItClean || this.#parser.buffered > 0) {
      this.close();
      return;
    }
    if (this.served++ === 0) this.#heedKeepAlive(call.head as ResponseHead);
    this.#setPaused(false);
    this.#alarm.set(this.#idleMs);
    this.socket?.unref();
    this.#pool.keep(this);
  }

  /** Its call, if it has one, fails with `error`. */
  close(error?: Error): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#alarm.stop();
    this.#dialing?.abort();
    this.socket?.destroy();
    this.#pool.forget(this);
    this.#call?.fail(error ?? this.#lost('it was closed'));
    this.#call = undefined;
  }

  #opened(socket: Socket): void {
    this.#dialing = undefined;
    if (this.#closed || socket.destroyed) {
      socket.destroy();
      this.close();
      return;
    }
    this.socket = socket;
    socket.on('end', () => this.#ended()).on('close', () => this.close());
    socket.on('error', (cause) => this.close(this.#lost(reasonOf(cause), cause)));
    this.send(this.#call as UpstreamCall);
  }

  #received(bytes: Buffer): void {
    const call = this.#call;
    if (this.socket === undefined || call === undefined || call.body.complete) {
      this.close(this.#lost('it sent what was not asked for'));
      return;
    }
    call.heard = true;
    try {
      if (call.switched) call.body.push(bytes);
      else this.#parse(bytes, call);
    } catch (fault) {
      this.close(this.#blame(fault));
    }
    if (call.body.complete) this.settle();
    else if (call.body.unread.length >= HIGH_WATER) this.#setPaused(true);
  }

  #parse(bytes: Buffer, call: UpstreamCall): void {
    const parser = this.#parser;
    parser.push(bytes);
    while (call.head === undefined) {
      const head = parser.readHead();
      if (head === null) return;
      if (head.status > 599) throw malformed(`There is no status ${head.status}.`);
      call.receive(head);
      if (head.status < 200) this.moved();
    }
    if (call.switched) {
      call.body.push(parser.takeRest());
      return;
    }
    for (let piece = parser.readBody(); piece; piece = parser.readBody()) call.body.push(piece);
    if (!parser.inBody) call.end(parser.trailers);
    if (parser.inBody || call.awaitsUpload) this.moved();
  }

  /** That completes a body without framing, and cuts any other short. */
  #ended(): void {
    const call = this.#call;
    try {
      this.#parser.finish();
      if (call?.head && !call.body.complete) call.end(undefined);
      this.close();
    } catch (fault) {
      this.close(this.#blame(fault));
    }
  }

  #timeIsUp(): void {
    const { origin, timeout } = this.#pool.upstream;
    const stall = this.socket ? this.#call?.stall : 'completed no connection';
    if (stall === undefined && this.#call) return;
    const error = timedOut(origin, stall ?? 'was not needed', timeout);
    this.close(this.socket ? error : new BehttpError('BEHTTP_CONNECT_TIMEOUT', error.message));
  }

  /** Closing before the upstream does spares a POST the race, which it could not repeat. */
  #heedKeepAlive({ fields }: ResponseHead): void {
    const seconds = findField(fields, 'keep-alive')?.match(/timeout=(\d+)/i)?.[1];
    if (seconds) this.#idleMs = Math.min(IDLE_MS, Number(seconds) * 800);
  }

  #setPaused(paused: boolean): void {
    if (paused === this.#paused) return;
    this.#paused = paused;
    if (paused) this.socket?.pause();
    else this.socket?.resume();
  }

  #lost(reason: string, cause?: Error): Error {
    const message = `The connection to ${this.#pool.upstream.origin} ended too early: ${reason}.`;
    return new BehttpError('BEHTTP_CONNECTION_CLOSED', message, { cause });
  }

  /** The parser's faults are 4xx errors, which would blame our own client. */
  #blame(fault: unknown): Error {
    if (!(fault instanceof BehttpError)) return toError(fault);
    const message = `Bad reply from ${this.#pool.upstream.origin}. ${fault.message}`;
    return new BehttpError(fault.code, message);
  }
}
