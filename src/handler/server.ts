// What the handler layer needs from the layer above it. The listener supplies all of it.
import type { Duplex } from 'node:stream';
import type { WireLimits } from '../wire/http1/parser.ts';
import type { HandlerCopies } from './copies.ts';
import type { Exchange } from './exchange.ts';
import type { ListenerStats } from './stats.ts';

export interface Limits extends WireLimits {
  /** Bounds what `Text()`, `Json()`, `Bytes()` and `Form()` hold in memory. */
  bufferedBytes: number;
  /** The most fields or parts in one form. */
  fields: number;
}

export interface LogMethod {
  (fields: object, message?: string, ...args: unknown[]): void;
  (message: string, ...args: unknown[]): void;
}

export type LogLevel = 'trace' | 'debug' | 'info' | 'warn' | 'error' | 'fatal';

/** The part of a pino logger that behttp uses and offers. */
export interface Logger extends Record<LogLevel, LogMethod> {
  readonly level: string;
  child(bindings: Record<string, unknown>): Logger;
}

/** The listener, as seen from the thread that a handler runs in. */
export interface Server {
  /** Tells it from the process's other listeners. It is 1 or more. */
  readonly listenerId: number;
  readonly limits: Readonly<Limits>;
  readonly log: Logger;
  readonly quitting: boolean;
  /** Whether forwarded headers from this address are believed. */
  trusts(address: string): boolean;
  publish(topic: string, message: unknown): void;
  subscribe(topic: string, receive: (message: unknown) => void): () => void;
  stats(): Promise<ListenerStats>;
}

/** The two ends of a connection. A Unix socket has the address `unix` and the port 0. */
export interface Peer {
  readonly remoteAddress: string;
  readonly remotePort: number;
  readonly localPort: number;
  readonly secure: boolean;
}

/** The sending side of a connection. Once `closed`, it drops what it is given. */
export interface Outlet {
  readonly closed: boolean;
  readonly congested: boolean;
  /** Queues a string of which each character is one byte. */
  latin1(text: string): void;
  data(data: string | Uint8Array, byteLength: number): void;
  /** Resolves when all that was queued has left, and rejects if the connection closes first. */
  drained(): Promise<void>;
}

/** The connection, as seen from the request that it is serving. */
export interface Link {
  readonly server: Server;
  readonly copies: HandlerCopies;
  readonly peer: Peer;
  readonly output: Outlet;
  /** No further request will be served, so the reply should say `Connection: close`. */
  readonly windingDown: boolean;
  /** The handler is waiting for more of the body. */
  demand(): void;
  /** The handler has settled and the reply is over. */
  exchangeFinished(exchange: Exchange): void;
  /** Leaves HTTP: returns the socket, with any bytes that were read ahead put back. */
  takeSocket(): Duplex;
}
