// A ProxyHandler's servers, as one thread knows them: whose turn it is, and who is down.
import type { Socket } from 'node:net';
import { type Address, addressOf, quote } from '../../client/address.ts';
import { invalidOption } from '../../utils/options.ts';
import { dialUpstream, type Receiver } from './dial.ts';
import { DEFAULT_TIMEOUT, type ProxyOptions } from './options.ts';
import { Pool } from './pool.ts';

/** How long an upstream that could not be reached is the last resort. */
const REST_MS = 10_000;

export class Upstream {
  readonly origin: string;
  readonly address: Address;
  /** Its path without a final slash, so the root is empty. */
  readonly prefix: string;
  readonly timeout: number;
  /** The connections that any client may use. */
  readonly pool: Pool = new Pool(this);
  readonly #options: ProxyOptions;
  readonly #sessions = new Map<string, Buffer>();
  #restsUntil = 0;

  constructor(given: string | URL, options: ProxyOptions) {
    const url = URL.canParse(String(given)) ? new URL(given) : undefined;
    if (!url || !/^https?:$/.test(url.protocol)) {
      throw invalidUpstream(given, 'is not an http(s) URL. Write it as "http://127.0.0.1:3000"');
    }
    if (url.username || url.password || url.search || url.hash) {
      throw invalidUpstream(given, 'has a user, a query or a fragment. Leave that out');
    }
    this.origin = url.origin;
    this.prefix = url.pathname.replace(/\/$/, '');
    this.address = addressOf(url);
    this.timeout = options.timeout ?? DEFAULT_TIMEOUT;
    this.#options = options;
  }

  dial(receive: Receiver, signal: AbortSignal): Promise<Socket> {
    const { tls, connectTimeout } = this.#options;
    return dialUpstream(
      this.address,
      { tls, connectTimeout, sessions: this.#sessions },
      receive,
      signal,
    );
  }

  get resting(): boolean {
    return performance.now() < this.#restsUntil;
  }

  noteReachable(reachable: boolean): void {
    this.#restsUntil = reachable ? 0 : performance.now() + REST_MS;
  }
}

export class Upstreams {
  readonly #all: Upstream[];
  #turn = 0;
  #holders = 0;

  constructor(options: ProxyOptions) {
    this.#all = [options.upstream].flat().map((given) => new Upstream(given, options));
    if (this.#all.length > 0) return;
    throw invalidOption('ProxyHandler', '"upstream" is empty. List at least one URL');
  }

  /** All of them, in the order in which the next request should try them. */
  inTurn(): readonly Upstream[] {
    if (this.#all.length === 1) return this.#all;
    const up: Upstream[] = [];
    const down: Upstream[] = [];
    for (const each of this.#all) (each.resting ? down : up).push(each);
    const first = this.#turn++ % (up.length || 1);
    return [...up.slice(first), ...up.slice(0, first), ...down];
  }

  /** With `workers: 0`, one template can serve several listeners from the same thread. */
  hold(): void {
    this.#holders++;
  }

  /** Closes the connections when the last listener has quit. Another `Run()` opens new ones. */
  release(): void {
    if (--this.#holders > 0) return;
    for (const { pool } of this.#all) pool.close();
  }
}

function invalidUpstream(given: string | URL, problem: string): Error {
  return invalidOption('ProxyHandler', `the upstream ${quote(given)} ${problem}`);
}
