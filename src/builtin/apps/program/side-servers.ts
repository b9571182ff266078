import type { Server, Socket } from 'node:net';
import type { AppHost } from '../../../listener/worker/app-host.ts';
import { codeOf } from '../../../utils/errors.ts';
import { mayPass, putGateOn } from './gate.ts';
import type { ListenCall } from './own-port.ts';
import { ownAddress, pastGuards } from './refusals.ts';

/** A server of another kind that stays open for this long is not just trying a port. */
const PROBE_MS = 1000;

/** What the servers need of the program that opens them. */
interface Owner {
  readonly host: AppHost;
  /** It exports a handler, which no other server can lead to. */
  readonly isHandler: boolean;
  turnDown(problem: string): void;
}

/** The servers that a program opens for real: those of other protocols, and its HTTP helpers. */
export class SideServers {
  /** Those that speak HTTP. */
  readonly helpers = new Set<Server>();

  readonly #owner: Owner;
  /** Those that were given a fixed address during the start. */
  readonly #fixed = new Map<Server, ListenCall>();
  #started = false;

  constructor(owner: Owner) {
    this.#owner = owner;
  }

  addHelper(server: Server, call: ListenCall): void {
    this.helpers.add(server);
    server.once('close', () => this.helpers.delete(server));
    this.#watch(server, call);
    if (!isFixed(call) || server.listenerCount('error') > 0) return;
    // Each worker that took this one's place would end in the same way.
    server.once('error', (error) => {
      if (codeOf(error) === 'EADDRINUSE') this.#owner.turnDown(ownAddress(call));
      else if (server.listenerCount('error') === 0) throw error;
    });
  }

  addOther(server: Server, call: ListenCall): void {
    this.#watch(server, call);
    if (this.#started || !isFixed(call)) return;
    this.#fixed.set(server, call);
    setTimeout(() => this.#checkFixed(), PROBE_MS).unref();
  }

  /** Fastify opens the other addresses of `localhost` with further servers. */
  hasHelperAt({ port }: ListenCall): boolean {
    return [...this.helpers].some((server) => isAtPort(server, port));
  }

  endStart(): void {
    this.#checkFixed();
    this.#fixed.clear();
    this.#started = true;
  }

  #checkFixed(): void {
    for (const [server, call] of this.#fixed) {
      if (server.listening) this.#owner.turnDown(ownAddress(call));
    }
  }

  #watch(server: Server, call: ListenCall): void {
    const owner = this.#owner;
    if (!owner.host.guarded && !owner.host.secure) return;
    let reported = false;
    putGateOn(server, (socket: Socket) => {
      if (owner.isHandler || mayPass(socket, owner.host)) return true;
      if (!reported) owner.host.log.error(pastGuards(call));
      reported = true;
      return false;
    });
  }
}

/** Whether only one worker at a time can have that address. */
export function isFixed({ port, path, reusePort }: ListenCall): boolean {
  return !reusePort && Boolean(port || path);
}

export function isAtPort(server: Server | undefined, port: number | undefined): boolean {
  const address = server?.address();
  return typeof address === 'object' && address !== null && address.port === port;
}
