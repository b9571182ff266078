import { UpstreamConnection } from './connection.ts';
import type { Upstream } from './upstreams.ts';

/**
 * Connections to one upstream. The acceptance count bounds them: a cap here would let a few endless
 * replies block all others.
 */
export class Pool {
  readonly upstream: Upstream;
  readonly #all = new Set<UpstreamConnection>();
  /** The last is used first: it is the least likely to have died, and the others can expire. */
  readonly #idle: UpstreamConnection[] = [];

  constructor(upstream: Upstream) {
    this.upstream = upstream;
  }

  take(): UpstreamConnection {
    return this.#idle.pop() ?? this.open();
  }

  open(): UpstreamConnection {
    const connection = new UpstreamConnection(this);
    this.#all.add(connection);
    return connection;
  }

  keep(connection: UpstreamConnection): void {
    this.#idle.push(connection);
  }

  forget(connection: UpstreamConnection): void {
    this.#all.delete(connection);
    const place = this.#idle.indexOf(connection);
    if (place !== -1) this.#idle.splice(place, 1);
  }

  /** Closes what is open. It can be used again. */
  close(): void {
    for (const connection of this.#all) connection.close();
  }
}
