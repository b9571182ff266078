import type { MessagePort } from 'node:worker_threads';
import type { HandoffName } from '../../handler/stats.ts';
import type { Incoming } from './incoming.ts';
import type { Transport } from './transport.ts';

export interface HandoffChoice {
  name: HandoffName;
  /** Neither thread builds a net.Socket: the listener accepts handles, and workers serve on them. */
  bare: boolean;
}

/** How the worker finds the other end: a port to transfer to it, or a path to connect to. */
export type HandoffAddress = MessagePort | { path: string; pipes: number };

/** The listener's end of the line to one worker. */
export interface Sender {
  readonly address: HandoffAddress;
  /** Resolves when the worker has connected. */
  readonly ready: Promise<void>;
  /** Whether a connection that is on its way takes none of the process's descriptors. */
  readonly freesDescriptors?: boolean;
  /** Gives the connection away. If it will never arrive, it is closed and `lost` is called. */
  send(incoming: Incoming, lost: () => void): void;
  /** Releases all that this end holds, once the worker has gone. */
  close(): void;
}

/** Called with undefined for a socket that was sent and could not be received. */
export type Arrival = (socket: Transport | undefined) => void;

/** One way to move an accepted socket from the listener's thread to a worker's. */
export interface Handoff {
  /** `burst` is how many connections the worker should be able to take in one turn of its loop. */
  open(burst: number): Sender;
  /** Runs in the worker. Resolves to a function that closes its end. */
  receive(address: HandoffAddress, arrive: Arrival, bare: boolean): Promise<() => void>;
}
