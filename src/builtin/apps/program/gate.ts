// An app may have further servers, and nothing shows whether one of them leads to the app too. So
// beside a listener with guards, the HTTP servers of its thread take no connection from anyone else.
import { type Server, Socket } from 'node:net';
import type { AppHost } from '../../../listener/worker/app-host.ts';
import { lazy } from '../../../utils/lazy.ts';
import { AppSocket } from '../node-socket.ts';
import { speaksHTTP } from './own-port.ts';
import { ownsThread } from './thread.ts';

type Emit = (this: Server, event: string, ...args: unknown[]) => boolean;

/** Decides on a connection that has come to an HTTP server past the listener. */
export type Gate = (socket: Socket) => boolean;

const gates = new WeakMap<object, Gate>();
const ownClients = new Set<Socket>();
/** For a stream that no server is known to have accepted. */
let threadGate: Gate | undefined;
let installed = false;

/** What `server` accepts must pass `gate` to reach an HTTP server, be that itself or one that it feeds. */
export function putGateOn(server: Server, gate: Gate): void {
  gates.set(server, gate);
  if (ownsThread()) threadGate = gate;
  if (installed) return;
  installed = true;
  noteClients();
  for (const name of ['node:net', 'node:http', 'node:https']) {
    const { prototype } = lazy<{ Server: { prototype: { emit: Emit } } }>(name)().Server;
    // The other two inherit it, unless a tracer has wrapped theirs.
    if (name === 'node:net' || Object.hasOwn(prototype, 'emit')) {
      prototype.emit = gated(prototype.emit);
    }
  }
}

/** Whether `socket` gains nothing by passing the listener. On loopback, TLS is no loss. */
export function mayPass(socket: Socket, host: AppHost): boolean {
  if (host.guarded) return [...ownClients].some((client) => isOtherEnd(client, socket));
  return !host.secure || /^(?:127\.|::1$)/.test(plain(socket.remoteAddress));
}

function gated(emit: Emit): Emit {
  return function (event, ...args) {
    const isConnection = event === 'connection' || event === 'secureConnection';
    if (!isConnection || !speaksHTTP(this)) return emit.call(this, event, ...args);
    const socket = args[0] as Socket & { server?: Server };
    const gate = gates.get(socket.server ?? this) ?? threadGate;
    if (socket instanceof AppSocket || !gate || gate(socket)) return emit.call(this, event, socket);
    socket.destroy();
    return true;
  };
}

function noteClients(): void {
  const { connect } = Socket.prototype;
  Socket.prototype.connect = function (this: Socket, ...args: unknown[]) {
    if (!ownClients.has(this)) this.once('close', () => ownClients.delete(this));
    ownClients.add(this);
    return Reflect.apply(connect, this, args);
  };
}

function isOtherEnd(client: Socket, { remoteAddress, remotePort }: Socket): boolean {
  if (!remotePort || client.localPort !== remotePort) return false;
  return plain(client.localAddress) === plain(remoteAddress);
}

function plain(address = ''): string {
  return address.replace(/^::ffff:/, '');
}
