import { availableParallelism } from 'node:os';
import type { Limits, Logger } from '../handler/server.ts';
import type { HandoffName } from '../handler/stats.ts';
import { checkOptions, invalidOption, is, isRecord, rule, withDefaults } from '../utils/options.ts';
import { TLS_OPTIONS, type TLSOptions } from './accept/certificates.ts';
import { TRUSTED_ADDRESS } from './common/trust.ts';

/** In milliseconds. `Infinity` lifts one. */
export interface Timeouts {
  /** For a whole request head. Default 30 s. */
  head: number;
  /** Between requests. Default 75 s, which outlasts the 60 s of common load balancers. */
  idle: number;
  /** Of silence while a body is awaited. Default 30 s. */
  body: number;
  /** Of a client not reading its reply. Default 60 s. */
  write: number;
  /** Of a worker being unresponsive, after which it is replaced. Default 30 s. */
  stall: number;
  /** For the PROXY header and the TLS handshake together. Default 10 s. */
  handshake: number;
  /** For a worker to load the handler and run ThreadStarted. Default 60 s. */
  start: number;
  /** For a worker that has been replaced to finish its connections. Default 60 s. */
  drain: number;
}

export interface ListenerOptions {
  /** Default 80. 0 takes a free one. */
  port?: number;
  /** The most open connections, over all workers. Default 32. */
  acceptanceCount?: number;
  /** Default: all interfaces. */
  host?: string;
  /** A Unix socket to listen on, in place of `host` and `port`. */
  path?: string;
  /** Default: the available cores. 0 serves in the calling thread, for debugging and tests. */
  workers?: number;
  /** Gives each connection a thread of its own. Threads start on demand and are reused. */
  threadPerConnection?: boolean;
  /** Sends all connections from one address to the same worker, or to its replacement. */
  affinity?: boolean;
  /** The memory that one worker may use, in bytes. Past it the worker is replaced. */
  workerMemory?: number;
  handoff?: HandoffName | 'auto';
  /** A pino logger, or false for silence. Default: pino at `info`, to standard output. */
  logger?: Logger | false;
  /** Logs each request: true for `logger`, or a pino logger of its own. Default false. */
  accessLog?: Logger | boolean;
  limits?: Partial<Limits>;
  timeouts?: Partial<Timeouts>;
  tls?: TLSOptions;
  /** The addresses or CIDR ranges whose forwarded headers are believed. `unix` is a Unix socket. */
  trustProxy?: readonly string[];
  /** Requires the PROXY protocol, version 1 or 2, at the start of each connection. */
  proxyProtocol?: boolean;
  /** Serves HTTP/2 beside HTTP/1.1: by ALPN under TLS, otherwise by prior knowledge. Default false. */
  http2?: boolean;
}

export interface Settings extends ListenerOptions {
  listenerId: number;
  port: number;
  /** False if the port is only the default, which gives way to an inherited socket. */
  namesPort: boolean;
  acceptanceCount: number;
  workers: number;
  limits: Required<Limits>;
  timeouts: Timeouts;
}

const KiB = 1024;

const LIMITS: Required<Limits> = {
  headBytes: 64 * KiB,
  headers: 200,
  bodyBytes: KiB ** 3,
  bufferedBytes: 16 * KiB ** 2,
  fields: 10_000,
  backlogBytes: 8 * KiB ** 2,
  streams: 100,
};

export const TIMEOUTS: Timeouts = {
  head: 30_000,
  idle: 75_000,
  body: 30_000,
  write: 60_000,
  stall: 30_000,
  handshake: 10_000,
  start: 60_000,
  drain: 60_000,
};

const LOGGER = rule(
  'a pino logger',
  (value) =>
    isRecord(value) && typeof value.info === 'function' && typeof value.child === 'function',
);

const allLimits = (defaults: object): ReturnType<typeof is.shape> =>
  is.shape(Object.fromEntries(Object.keys(defaults).map((name) => [name, is.limit])));

const RULES = {
  port: is.integer(0, 65_535),
  acceptanceCount: is.either(is.integer(1), is.oneOf(Infinity)),
  host: is.string,
  path: is.string,
  workers: is.integer(0, 1024),
  threadPerConnection: is.boolean,
  affinity: is.boolean,
  workerMemory: is.integer(16 * KiB ** 2),
  handoff: is.oneOf('auto', 'transfer', 'descriptor', 'relay'),
  logger: is.either(LOGGER, is.oneOf(false)),
  accessLog: is.either(LOGGER, is.boolean),
  limits: allLimits(LIMITS),
  timeouts: allLimits(TIMEOUTS),
  tls: TLS_OPTIONS,
  trustProxy: is.listOf(TRUSTED_ADDRESS),
  proxyProtocol: is.boolean,
  http2: is.boolean,
};

let listeners = 0;

export function resolveSettings(options: ListenerOptions): Settings {
  checkOptions('HTTPListener', options, RULES);
  if (options.threadPerConnection && options.workers === 0) {
    throw invalidOption('HTTPListener', '"threadPerConnection" needs threads. Drop "workers: 0"');
  }
  if (options.affinity && (options.threadPerConnection || options.path !== undefined)) {
    const other = options.path === undefined ? '"threadPerConnection"' : 'a Unix socket';
    throw invalidOption('HTTPListener', `"affinity" cannot hold with ${other}. Drop one of them`);
  }
  if (options.path !== undefined && options.host !== undefined) {
    throw invalidOption(
      'HTTPListener',
      'give "path" for a Unix socket or "host" for TCP, not both',
    );
  }
  return {
    ...options,
    listenerId: ++listeners,
    port: options.port ?? 80,
    namesPort: options.port !== undefined,
    acceptanceCount: options.acceptanceCount ?? 32,
    workers: options.workers ?? availableParallelism(),
    limits: withDefaults<Required<Limits>>(LIMITS, options.limits),
    timeouts: withDefaults(TIMEOUTS, options.timeouts),
  };
}
