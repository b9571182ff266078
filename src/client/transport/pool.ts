import type { Duplex } from 'node:stream';
import { BehttpError } from '../../utils/errors.ts';
import { notReplayable } from '../failures.ts';
import { isIdempotent } from '../request/message.ts';
import { Alarm } from './alarm.ts';
import { Connection, type ConnectionOwner } from './connection.ts';
import type { Exchange, ExchangeOwner } from './exchange.ts';

export interface PoolOptions {
  readonly maxConnections: number;
  readonly pipelining: number;
  readonly idleTimeout: number;
}

/** The connections to one origin, and the exchanges that wait for one. */
export class Pool implements ConnectionOwner, ExchangeOwner {
  readonly origin: string;
  readonly idleTimeout: number;

  readonly #options: PoolOptions;
  readonly #dial: (signal: AbortSignal) => Promise<Duplex>;
  readonly #onEmpty: () => void;
  readonly #connections = new Set<Connection>();
  /** The last is used first: it is the least likely to have died, and the others can expire. */
  readonly #idle: Connection[] = [];
  readonly #alarm = new Alarm(() => this.#expire());
  /** By falling priority. */
  #queue: Exchange[] = [];

  constructor(
    origin: string,
    options: PoolOptions,
    dial: (signal: AbortSignal) => Promise<Duplex>,
    onEmpty: () => void,
  ) {
    this.origin = origin;
    this.idleTimeout = options.idleTimeout;
    this.#options = options;
    this.#dial = dial;
    this.#onEmpty = onEmpty;
  }

  submit(exchange: Exchange): void {
    const connection = this.#queue.length === 0 ? this.#connectionFor(exchange) : undefined;
    if (connection) {
      connection.send(exchange);
    } else {
      this.#enqueue(exchange, false);
      this.#advance();
    }
  }

  destroy(error: Error): void {
    for (const exchange of this.#queue.splice(0)) exchange.fail(error);
    for (const connection of this.#connections) connection.destroy(error);
  }

  drop(exchange: Exchange): void {
    this.#queue = this.#queue.filter((each) => each !== exchange);
    this.#advance();
  }

  onRoom(connection: Connection): void {
    if (connection.exchanges.length === 0) this.#idle.push(connection);
    this.#advance();
  }

  onClosed(connection: Connection, unanswered: Exchange[], loss?: Error): void {
    if (!this.#connections.delete(connection)) return;
    if (this.#idle.includes(connection)) this.#idle.splice(this.#idle.indexOf(connection), 1);
    for (const exchange of unanswered.reverse()) this.#retry(exchange, loss);
    this.#advance();
    if (this.#connections.size === 0) this.#onEmpty();
  }

  /** RFC 9112 §9.3.1: the server may have acted on it, so only an idempotent request is repeated. */
  #retry(exchange: Exchange, loss: Error | undefined): void {
    const { method, payload } = exchange.outgoing;
    exchange.upload?.stop();
    if (loss) {
      exchange.transfer.note(loss);
      exchange.needsNewConnection = true;
      if (!isIdempotent(method)) exchange.fail(loss);
      else if (payload?.spent) exchange.fail(notReplayable(loss));
    }
    if (!exchange.failed) this.#enqueue(exchange, true);
  }

  #enqueue(exchange: Exchange, aheadOfEquals: boolean): void {
    const priority = priorityOf(exchange);
    const last = this.#queue.findLastIndex((other) =>
      aheadOfEquals ? priorityOf(other) > priority : priorityOf(other) >= priority,
    );
    this.#queue.splice(last + 1, 0, exchange);
    exchange.owner = this;
    exchange.queuedAt = performance.now();
    this.#alarm.setAtMost(exchange.settings.timeout);
    this.#alarm.keepProcessAlive(true);
  }

  #advance(): void {
    for (let next = this.#queue[0]; next; next = this.#queue[0]) {
      const connection = this.#connectionFor(next);
      if (connection === undefined) return;
      this.#queue.shift();
      connection.send(next);
    }
    this.#alarm.keepProcessAlive(false);
  }

  #connectionFor(exchange: Exchange): Connection | undefined {
    const idle = this.#idle.pop();
    if (idle && !exchange.needsNewConnection) return idle;
    if (idle) {
      this.#connections.delete(idle);
      idle.close();
    }
    if (this.#connections.size >= this.#options.maxConnections) {
      return this.#options.pipelining > 1 && exchange.canPipeline ? this.#shortest() : undefined;
    }
    const connection = new Connection(this);
    this.#connections.add(connection);
    void connection.open(this.#dial);
    return connection;
  }

  #shortest(): Connection | undefined {
    let best: Connection | undefined;
    for (const connection of this.#connections) {
      const { exchanges } = connection;
      const limit = best?.exchanges.length ?? this.#options.pipelining;
      if (exchanges.length < limit && exchanges[0]?.canPipeline) best = connection;
    }
    return best;
  }

  /** Waiting behind transfers that move is no timeout. Waiting behind stuck ones is. */
  #expire(): void {
    let movedAt = 0;
    for (const { alarm } of this.#connections) movedAt = Math.max(movedAt, alarm.setAt);
    const now = performance.now();
    this.#queue = this.#queue.filter((exchange) => {
      const { timeout } = exchange.settings;
      const left = Math.max(exchange.queuedAt, movedAt) + timeout - now;
      if (left > 0) this.#alarm.setAtMost(left);
      else exchange.fail(this.#noneFree(timeout));
      return left > 0;
    });
    this.#advance();
  }

  #noneFree(timeout: number): Error {
    return new BehttpError(
      'BEHTTP_CONNECT_TIMEOUT',
      `No connection to ${this.origin} came free in ${timeout} ms. ` +
        'Read or close the body of every response, or raise "maxConnections".',
    );
  }
}

function priorityOf(exchange: Exchange): number {
  return exchange.settings.options.priority ?? 0;
}
