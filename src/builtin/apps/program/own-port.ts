// An app that opened its own port would be reachable past every guard, and its second worker, or its
// first reload, would find the port taken. So in a thread that hosts apps, listen() comes here.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Server as HTTPServer } from 'node:http';
import { syncBuiltinESMExports } from 'node:module';
import { Server } from 'node:net';
import type { BoundAddress, WantedAddress } from '../../../listener/common/hosting.ts';
import { lazy } from '../../../utils/lazy.ts';
import { ownsThread } from './thread.ts';

const cluster = lazy<{ fork(): unknown }>('node:cluster');

export interface ListenCall extends WantedAddress {
  reusePort?: boolean;
  signal?: AbortSignal;
}

/** The module whose code is calling. */
export interface Caller {
  /** Whether this HTTP server is only a helper, and so opens its port itself. */
  opensHelper(server: HTTPServer, call: ListenCall): boolean;
  /** Any other HTTP server's call, which has opened nothing. */
  listen(server: HTTPServer, call: ListenCall): void;
  /** Another kind of server is opening its port. */
  opensOther(server: Server, call: ListenCall): void;
  forks(): never;
}

/** What answers for a server that the listener serves. */
export interface StandIn {
  /** Null unless it is listening. */
  address: BoundAddress | null;
  close(): void;
}

export const standIns = new WeakMap<object, StandIn>();

/** In a thread that is not the apps' own, it tells their servers from everyone else's. */
const callers = new AsyncLocalStorage<Caller>();
let latest: Caller | undefined;
let patched = false;
let listen: Server['listen'];

/** Runs `load`. From then on, for good, what the module asks of a server goes to `caller`. */
export function catchingListen<Result>(caller: Caller, load: () => Result): Result {
  if (!patched) patchServers();
  patched = true;
  if (!ownsThread()) return callers.run(caller, load);
  latest = caller;
  // Its children would listen through this thread, with servers that are not HTTP's.
  cluster().fork = () => caller.forks();
  syncBuiltinESMExports();
  return load();
}

/** For an app's work after its loading, which would otherwise be taken for that of the thread's owner. */
export function asCaller<Result>(caller: Caller, work: () => Result): Result {
  return latest ? work() : callers.run(caller, work);
}

/** Opens a helper's port after all. */
export function openForReal(server: Server, { port, host, path, reusePort }: ListenCall): void {
  Reflect.apply(listen, server, [path ? { path } : { port, host, reusePort }]);
}

export function describeAddress({ path, port }: WantedAddress): string {
  return path ?? (port === undefined ? 'a socket that it was handed' : `port ${port}`);
}

function patchServers(): void {
  const { prototype } = Server;
  const { close, address } = prototype;
  listen = prototype.listen;
  const listening = Object.getOwnPropertyDescriptor(prototype, 'listening')?.get;

  prototype.listen = function (this: Server, ...args: unknown[]) {
    const caller = latest ?? callers.getStore();
    if (caller && speaksHTTP(this)) {
      const call = readCall(args);
      if (this.listening) throw alreadyListening();
      if (caller.opensHelper(this, call)) return Reflect.apply(listen, this, args);
      const callback = args.at(-1);
      if (typeof callback === 'function') this.once('listening', callback as () => void);
      caller.listen(this, call);
      return this;
    }
    caller?.opensOther(this, readCall(args));
    return Reflect.apply(listen, this, args);
  };
  prototype.close = function (this: Server, callback) {
    const standIn = standIns.get(this);
    if (!standIn) return close.call(this, callback);
    if (typeof callback === 'function') this.once('close', callback);
    standIn.close();
    return this;
  };
  prototype.address = function (this: Server) {
    return standIns.get(this)?.address ?? address.call(this);
  };
  Object.defineProperty(prototype, 'listening', {
    get(this: Server) {
      return Boolean(standIns.get(this)?.address) || listening?.call(this);
    },
  });
}

/** A server of node:http, node:https or node:http2. */
export function speaksHTTP(server: Server): server is HTTPServer {
  return 'closeIdleConnections' in server || 'updateSettings' in server;
}

/** Each form that `listen` takes. A handle or a descriptor has neither port nor path. */
function readCall([first, second]: unknown[]): ListenCall {
  if (typeof first === 'string' && !(Number(first) >= 0)) return { path: first };
  const isOptions = typeof first === 'object' && first !== null;
  const options: Omit<ListenCall, 'port'> & { port?: unknown } = isOptions
    ? first
    : { port: first, host: typeof second === 'string' ? second : undefined };
  const { port, host, path, reusePort, signal } = options;
  if (typeof port !== 'number' && typeof port !== 'string') {
    if (path) return { path, signal };
    return 'port' in options ? { port: 0, host: host || undefined, signal } : { signal };
  }
  if (!/^\s*\d+\s*$/.test(String(port)) || Number(port) > 65_535) {
    const error = new RangeError(
      `The port must be from 0 to 65535, not ${JSON.stringify(`${port}`)}.`,
    );
    throw Object.assign(error, { code: 'ERR_SOCKET_BAD_PORT' });
  }
  return { port: Number(port), host: host || undefined, reusePort, signal };
}

function alreadyListening(): Error {
  const error = new Error('The server is listening already. Close it before another listen().');
  return Object.assign(error, { code: 'ERR_SERVER_ALREADY_LISTEN' });
}
