import type { IncomingMessage, Server } from 'node:http';
import type { Socket } from 'node:net';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { EMPTY } from '../../utils/bytes.ts';
import { HTTPError } from '../../utils/errors.ts';
import { isPromise } from '../../utils/settle.ts';
import { headTooLarge } from '../../wire/faults.ts';
import { listMembers } from '../../wire/fields.ts';
import type { NodeListener } from './module.ts';
import { NodeCall } from './node-call.ts';
import {
  adoptExpressClasses,
  type RequestClass,
  requestClassOf,
  tracedHttp,
} from './node-classes.ts';
import { joinServer } from './node-dispatch.ts';
import { endBody, type Incoming, toIncoming } from './node-request.ts';
import { AppSocket } from './node-socket.ts';
import { checkMethod } from './request-rules.ts';

/** With the options of `createServer` that it keeps as properties. */
interface ServerWithOptions extends Server {
  highWaterMark?: number;
  maxHeaderSize?: number;
  joinDuplicateHeaders?: boolean;
  shouldUpgradeCallback?(req: IncomingMessage): unknown;
}

/**
 * An app's http.Server, given connections and requests that behttp has accepted and parsed. Its own
 * code does the rest, so its events, options and diagnostics channels are those of this Node.
 */
export class HostedServer {
  readonly #server: ServerWithOptions;
  /** A framework never sees an upgrade, so its class is not for those. */
  readonly #UpgradeClass: RequestClass;
  readonly #RequestClass: RequestClass;
  readonly #sockets = new Set<AppSocket>();

  constructor(server: Server) {
    this.#server = server;
    this.#UpgradeClass = requestClassOf(server);
    adoptExpressClasses(server);
    this.#RequestClass = requestClassOf(server);
    // Its own three know only of sockets that it has accepted itself.
    server.getConnections = (callback) => {
      process.nextTick(callback, null, this.#sockets.size);
      return server;
    };
    server.closeAllConnections = () => this.#destroyWhere((socket) => !socket.upgraded);
    server.closeIdleConnections = () =>
      this.#destroyWhere(({ upgraded, user }) => !upgraded && !user);
  }

  /** For an app that brings no server. What it rejects with fails its request, not its worker. */
  static around(listener: NodeListener): HostedServer {
    const server = tracedHttp().createServer(listener);
    // The listener's timeout applies, so node:http need not announce or restart its own.
    server.keepAliveTimeout = 0;
    const hosted = new HostedServer(server);
    server.removeAllListeners('request').on('request', (req, res) => {
      const call = (req.socket as AppSocket).user;
      const result = listener.call(server, req, res);
      if (call && isPromise(result)) result.then(undefined, (error) => call.threw(error));
    });
    return hosted;
  }

  /** Tells the server of the connection that `request` came on. */
  connect(request: HTTPRequest): AppSocket {
    const server = this.#server;
    const socket = new AppSocket(server.highWaterMark).identify(request);
    if (this.#sockets.size >= server.maxConnections) {
      const { localPort, remoteAddress, remotePort, remoteFamily } = socket;
      server.emit('drop', { localPort, remoteAddress, remotePort, remoteFamily });
      throw new HTTPError(503, undefined, { headers: { Connection: 'close' } });
    }
    this.#sockets.add(socket);
    socket.once('close', () => this.#sockets.delete(socket));
    joinServer(server, socket);
    return socket;
  }

  /** The connection has closed. It has no socket if it never brought a request. */
  disconnect(socket: AppSocket | undefined, error: Error | undefined): void {
    // The server has heard already of a fault that ended a request.
    const isNews = error instanceof HTTPError && !socket?.destroyed;
    socket?.destroy();
    if (isNews) this.#server.emit('clientError', error, socket ?? new AppSocket().destroy());
  }

  /** Returns what MessageReceived should. */
  serve(request: HTTPRequest, socket: AppSocket): Promise<boolean> | undefined {
    const server = this.#server;
    // A `connection` listener has turned the client away.
    if (!socket.writable) throw new HTTPError(403, undefined, { headers: { Connection: 'close' } });
    checkMethod(request);
    this.#measureHead(request, socket.identify(request));
    if (this.#tookOver(request, socket)) return undefined;
    const { expectsContinue } = request.exchange.head;
    const continues = expectsContinue && server.listenerCount('checkContinue') > 0;
    const req = this.#incoming(request, socket, this.#RequestClass);
    return new NodeCall(request, req, continues).run();
  }

  #destroyWhere(matches: (socket: AppSocket) => boolean): void {
    for (const socket of this.#sockets) if (matches(socket)) socket.destroy();
  }

  #incoming(request: HTTPRequest, socket: AppSocket, Class: RequestClass): Incoming {
    const { maxHeadersCount, joinDuplicateHeaders } = this.#server;
    const req = toIncoming(request, socket, Class, maxHeadersCount || Infinity);
    req.joinDuplicateHeaders = joinDuplicateHeaders;
    return req;
  }

  /** As for node:http, the limit counts the target, names and values, and nothing between them. */
  #measureHead({ method, target, rawHeaders }: HTTPRequest, socket: AppSocket): void {
    const limit = this.#server.maxHeaderSize;
    let size = target.length;
    for (const text of rawHeaders) size += text.length;
    if (limit && size >= limit) {
      throw headTooLarge(431, `The head is larger than ${limit} bytes (the app's maxHeaderSize).`);
    }
    socket.bytesRead += method.length + size + 2 * rawHeaders.length + '  HTTP/1.1\r\n\r\n'.length;
  }

  /** Gives the real socket to an `upgrade` or `connect` listener, if the request is for one. */
  #tookOver(request: HTTPRequest, standIn: AppSocket): boolean {
    const server = this.#server;
    const isTunnel = request.method === 'CONNECT';
    if (!isTunnel && !offersUpgrade(request)) return false;
    const event = isTunnel ? 'connect' : 'upgrade';
    if (server.listenerCount(event) === 0) {
      if (isTunnel) throw new HTTPError(501, 'This app does not open tunnels.');
      return false;
    }
    const req = this.#incoming(request, standIn, this.#UpgradeClass);
    req.upgrade = true;
    if (!isTunnel && server.shouldUpgradeCallback && !server.shouldUpgradeCallback(req))
      return false;
    const socket = request.TakeSocket() as Socket;
    Object.defineProperty(socket, 'remoteAddress', { value: request.remoteHost });
    Object.assign(socket, { server });
    Object.assign(req, { socket, client: socket });
    endBody(req);
    // To the app they are one connection: it may have kept the first, to close them all one day.
    standIn.upgraded = true;
    standIn.once('close', () => socket.destroy());
    try {
      server.emit(event, req, socket, EMPTY);
    } catch (error) {
      socket.destroy();
      throw error;
    }
    return true;
  }
}

/**
 * An upgrade is an offer, and one that comes with a body is served as a plain request. So is that
 * of h2c, which some clients add to every request, and which a WebSocket library would refuse.
 */
function offersUpgrade(request: HTTPRequest): boolean {
  const { upgrade, bodyLength } = request.exchange.head;
  if (!upgrade || bodyLength !== 0) return false;
  return listMembers(request.FindHeader('upgrade')).some((protocol) => protocol !== 'h2c');
}
