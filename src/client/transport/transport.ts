import { findField } from '../../wire/fields.ts';
import type { Address } from '../address.ts';
import { aborted } from '../failures.ts';
import { without } from '../request/headers.ts';
import { frame, type Message } from '../request/message.ts';
import type { HTTPClientResponse } from '../request/response.ts';
import type { Transfer } from '../request/transfer.ts';
import { type DialOptions, dial, type Route } from './dial.ts';
import { Exchange, type ExchangeSettings } from './exchange.ts';
import { Pool, type PoolOptions } from './pool.ts';

/** Takes one message to its server, directly or through a proxy, over pooled connections. */
export class Transport {
  readonly #options: PoolOptions & DialOptions;
  readonly #pools = new Map<string, Pool>();
  readonly #waiting = new Set<{ transfer: Transfer }>();
  #closed: Error | undefined;

  constructor(options: Partial<PoolOptions> & DialOptions) {
    const { maxConnections = 32, pipelining = 1, idleTimeout = 30_000, connect, tls } = options;
    this.#options = { maxConnections, pipelining, idleTimeout, connect, tls, sessions: new Map() };
  }

  send(
    given: Message,
    proxy: Address | undefined,
    settings: ExchangeSettings,
    transfer: Transfer,
  ): Promise<HTTPClientResponse> {
    this.checkOpen();
    const { message, target, route } = plan(given, proxy);
    const outgoing = frame(
      message,
      target,
      settings.omitsHost ? undefined : message.address.authority,
    );
    const exchange = new Exchange(outgoing, settings, transfer);
    if (!exchange.failed) this.#poolFor(route).submit(exchange);
    return exchange.response;
  }

  checkOpen(): void {
    if (this.#closed) throw this.#closed;
  }

  /** Waits for `work` that needs no connection of ours, but that closing must also end. */
  async whileOpen<Value>(transfer: Transfer, work: Value | Promise<Value>): Promise<Value> {
    if (this.#closed) transfer.kill(this.#closed);
    const wait = { transfer };
    this.#waiting.add(wait);
    try {
      return await transfer.race(work);
    } finally {
      this.#waiting.delete(wait);
    }
  }

  close(): void {
    this.#closed ??= aborted("the client's Close()");
    for (const { transfer } of this.#waiting) transfer.kill(this.#closed);
    for (const pool of this.#pools.values()) pool.destroy(this.#closed);
  }

  #poolFor(route: Route): Pool {
    const { to, via, proxyAuthorization } = route;
    const key = via ? `${to.origin} ${via.origin} ${proxyAuthorization}` : to.origin;
    let pool = this.#pools.get(key);
    if (pool === undefined) {
      const open = (signal: AbortSignal) => dial(route, this.#options, signal);
      pool = new Pool(to.origin, this.#options, open, () => this.#pools.delete(key));
      this.#pools.set(key, pool);
    }
    return pool;
  }
}

function plan(
  message: Message,
  proxy: Address | undefined,
): { message: Message; target: string; route: Route } {
  const { address, fields } = message;
  const target = message.target ?? address.target;
  if (proxy === undefined) return { message, target, route: { to: address } };
  if (address.secure) {
    // The proxy's password goes with CONNECT, and never through the tunnel to the origin.
    const proxyAuthorization = findField(fields, 'proxy-authorization');
    return {
      message: { ...message, fields: without(fields, ['proxy-authorization']) },
      target,
      route: { to: address, via: proxy, proxyAuthorization },
    };
  }
  return { message, target: absoluteForm(address, target), route: { to: proxy } };
}

/** RFC 9112 §3.2.4: the last proxy turns an OPTIONS with no path back into `*`. */
function absoluteForm({ origin }: Address, target: string): string {
  if (target === '*') return origin;
  return target.startsWith('/') ? origin + target : target;
}
