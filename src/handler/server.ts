// What the handler layer needs from the listener. `stream.ts` has what it needs from a protocol.
import type { WireLimits } from '../wire/message.ts';
import type { ListenerStats } from './stats.ts';

export interface Limits extends WireLimits {
  /** Bounds what `Text()`, `Json()`, `Bytes()` and `Form()` hold in memory. */
  bufferedBytes: number;
  /** The most fields or parts in one form. */
  fields: number;
  /** The most requests under way on one HTTP/2 connection. */
  streams?: number;
  /** How far the client of an event stream may fall behind before it is cut. */
  backlogBytes?: number;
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
  readonly limits: Readonly<Required<Limits>>;
  readonly log: Logger;
  readonly quitting: boolean;
  /** Whether forwarded headers from this address are believed. */
  trusts(address: string): boolean;
  publish(topic: string, message: unknown): void;
  subscribe(topic: string, receive: (message: unknown) => void): () => void;
  /** Keeps the thread from ending before `work` has, within a quit's grace. It must not reject. */
  waitFor(work: Promise<unknown>): void;
  stats(): Promise<ListenerStats>;
}

/** The two ends of a connection. A Unix socket has the address `unix` and the port 0. */
export interface Peer {
  readonly remoteAddress: string;
  readonly remotePort: number;
  readonly localPort: number;
  readonly secure: boolean;
}
