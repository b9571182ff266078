import { performance } from 'node:perf_hooks';
import type { Exchange } from '../../handler/exchange.ts';
import { BehttpError, HTTPError } from '../../utils/errors.ts';
import { WriteWatch } from '../worker/write-watch.ts';
import type { Connection } from './connection.ts';
import { connectionClosed } from './output.ts';
import type { Http1Stream } from './stream.ts';

/** How long a closing connection waits for more from the client, and for how long in all. */
const LINGER_SILENCE = 1000;
const LINGER_TOTAL = 30_000;
/** Long enough to read a request that was already on its way when the listener began to quit. */
const IDLE_WHEN_QUITTING = 10;
/** A busy client gets `Connection: close` on its next reply. One this quiet is not racing us. */
const IDLE_WHEN_RETIRING = 5000;
/** How long after the client's FIN a silent handler runs before we ask whether anyone is there. */
const PROBE_AFTER = 200;

/** A connection's timeouts. It has no timer: its server calls `check` a few times a second. */
export class Timing {
  /** When the connection entered its state. */
  startedAt: number = performance.now();
  requestedAt: number = this.startedAt;

  readonly #connection: Connection;
  #heardAt = this.startedAt;
  #wroteAt = this.startedAt;
  #progress = 0;
  #fresh = true;
  #writeWatch: WriteWatch | undefined;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  entered(): void {
    this.startedAt = performance.now();
  }

  requested(): void {
    this.entered();
    this.requestedAt = this.startedAt;
  }

  served(now: number): void {
    this.startedAt = now;
    this.#fresh = false;
  }

  /** Bytes have arrived, or have only now been asked for. */
  heard(): void {
    this.#heardAt = performance.now();
  }

  check(now: number): void {
    const connection = this.#connection;
    const { output, state, server } = connection;
    if (output.progress !== this.#progress) {
      this.#progress = output.progress;
      this.#wroteAt = now;
    }
    if (output.busy) {
      // The client is to blame for nothing else while we are not reading on its account.
      if (state !== 'handling') this.startedAt = now;
      this.#writeWatch ??= new WriteWatch(output, connection.peer.localPort, now);
      if (this.#writeWatch.hasStoodStill(server.timeouts.write, now))
        connection.destroy(notReading());
      return;
    }
    this.#writeWatch = undefined;

    const elapsed = now - this.startedAt;
    const silence = now - Math.max(this.startedAt, this.#heardAt);
    if (state === 'idle') {
      if (elapsed > idleLimit(server, this.#fresh)) connection.close('close');
    } else if (state === 'head') {
      if (elapsed > server.timeouts.head) connection.refuse(timedOut('head'));
    } else if (state === 'handling') {
      this.#checkExchange(connection.exchange as Exchange, silence, now);
    } else if (state === 'discarding') {
      if (silence > server.timeouts.body || server.quitting) connection.close('linger');
    } else if (state === 'lingering') {
      if (silence > LINGER_SILENCE || elapsed > LINGER_TOTAL) connection.destroy();
    }
  }

  #checkExchange(exchange: Exchange, silence: number, now: number): void {
    const connection = this.#connection;
    const { timeouts } = connection.server;
    if (!connection.inputEnded) {
      if (silence > PROBE_AFTER) connection.checkForReset();
      if (silence > timeouts.body && exchange.body.starved) connection.refuse(timedOut('body'));
    } else if (Math.min(silence, now - this.#wroteAt) > timeouts.write) {
      connection.destroy(connectionClosed());
    } else if (silence > PROBE_AFTER && !(exchange.stream as Http1Stream).probe()) {
      // There is no way to ask, and a reply that has stopped flowing most likely has no reader.
      if (now - this.#wroteAt > PROBE_AFTER) exchange.context.abort(connectionClosed());
    }
  }
}

/** How long a connection may go without a request. A fresh one has not had its first. */
export function idleLimit(
  { timeouts, quitting, windingDown }: Connection['server'],
  fresh: boolean,
): number {
  if (quitting) return IDLE_WHEN_QUITTING;
  const limit = fresh ? Math.min(timeouts.head, timeouts.idle) : timeouts.idle;
  return windingDown ? Math.min(limit, IDLE_WHEN_RETIRING) : limit;
}

export function timedOut(part: 'head' | 'body'): Error {
  const message = `The request's ${part} did not arrive in time (timeouts.${part}).`;
  return new HTTPError(408, message, { code: 'BEHTTP_TIMEOUT' });
}

export function notReading(): Error {
  return new BehttpError('BEHTTP_TIMEOUT', 'The client has stopped reading (timeouts.write).');
}
