import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { adopt, type Handle, handleOf, peerOf } from './natives.ts';

/**
 * A connection that the listener has accepted, and not read. Where it can, it stays a bare handle:
 * building and destroying a net.Socket costs more than the handoff itself.
 */
export class Incoming {
  #accepted: Socket | Handle;

  constructor(accepted: Socket | Handle) {
    this.#accepted = accepted;
  }

  /** The socket if there is one, or else the handle. */
  get accepted(): Socket | Handle {
    return this.#accepted;
  }

  get socket(): Socket {
    if (!isSocket(this.#accepted)) this.#accepted = adopt(this.#accepted);
    return this.#accepted;
  }

  get handle(): Handle | undefined {
    return isSocket(this.#accepted) ? handleOf(this.#accepted) : this.#accepted;
  }

  /** Undefined for a Unix socket, and for a connection that has been reset. */
  get remoteAddress(): string | undefined {
    const accepted = this.#accepted;
    return isSocket(accepted) ? accepted.remoteAddress : peerOf(accepted).address;
  }

  destroy(): void {
    if (isSocket(this.#accepted)) this.#accepted.destroy();
    else this.#accepted.close();
  }
}

function isSocket(accepted: Socket | Handle): accepted is Socket {
  return accepted instanceof Duplex;
}
