import { performance } from 'node:perf_hooks';
import type { Exchange } from '../../handler/exchange.ts';
import { connectionClosed } from '../worker/output.ts';
import { idleLimit, notReading, timedOut } from '../worker/timeouts.ts';
import { WriteWatch } from '../worker/write-watch.ts';
import type { Connection } from './connection.ts';
import type { Http1Stream } from './stream.ts';

/** How long a closing connection waits for more from the client, and for how long in all. */
const LINGER_SILENCE = 1000;
const LINGER_TOTAL = 30_000;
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
