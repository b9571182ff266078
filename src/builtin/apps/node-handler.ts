import type { Server } from 'node:http';
import { HTTPHandler } from '../../handler/handler.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { EMPTY } from '../../utils/bytes.ts';
import { HTTPError } from '../../utils/errors.ts';
import { is, perOptions } from '../../utils/options.ts';
import { checkHandlerOptions } from '../wrapping.ts';
import {
  isFastify,
  isKoa,
  isServer,
  LoadedOnce,
  listens,
  loadDefault,
  type NodeListener,
  wrongExport,
} from './module.ts';
import { NodeCall } from './node-call.ts';
import { type Classes, classesFor } from './node-classes.ts';
import { toIncoming } from './node-request.ts';
import { AppSocket } from './node-socket.ts';
import { withoutListening } from './own-port.ts';

export interface NodeOptions {
  /** Its default export is an Express, Koa or Fastify app, an http.Server or a `(req, res)` function. */
  module: string | URL;
}

interface NodeApp {
  listener: NodeListener;
  classes: Classes;
  /** Where WebSocket libraries wait for upgrades. */
  server?: Server;
  close?(): unknown;
}

const RULES = { module: is.required(is.path) };

const appOf = perOptions(({ module }: NodeOptions) => new LoadedOnce(() => loadApp(module)));

/**
 * Runs an app that was written for node:http, with real `req` and `res` objects, in each worker.
 * @example new NodeHandler({ module: new URL('./express-app.js', import.meta.url) })
 */
export class NodeHandler<Options extends NodeOptions = NodeOptions> extends HTTPHandler<Options> {
  static {
    this.Register(import.meta.url);
  }

  readonly #app: LoadedOnce<NodeApp>;
  #socket: AppSocket | undefined;

  constructor(options: Options) {
    super(options);
    checkHandlerOptions(this, NodeHandler, RULES);
    this.#app = appOf(options);
  }

  override async ThreadStarted(): Promise<void> {
    await this.#app.load();
  }

  override async ThreadQuitting(): Promise<void> {
    await this.#app.value?.close?.();
  }

  override ConnectionClosed(): void | Promise<void> {
    this.#socket?.destroy();
  }

  /** Returns a promise. A subclass must return or await it. */
  override MessageReceived(request: HTTPRequest): unknown {
    return this.#app.use((app) => this.#serve(app, request));
  }

  #serve(
    { listener, classes, server }: NodeApp,
    request: HTTPRequest,
  ): Promise<boolean> | undefined {
    const event = takeoverEvent(request);
    if (event && server?.listenerCount(event)) {
      handOver(server, event, request);
      return undefined;
    }
    if (event === 'connect') throw new HTTPError(501, 'This app does not open tunnels.');
    if (!this.#socket?.writable) this.#socket = new AppSocket();
    return new NodeCall(request, this.#socket.identify(request), classes).run(listener);
  }
}

function takeoverEvent({ method, exchange }: HTTPRequest): 'connect' | 'upgrade' | undefined {
  if (method === 'CONNECT') return 'connect';
  // An upgrade is an offer, and one that comes with a body is served as a plain request.
  return exchange.head.upgrade && exchange.head.bodyLength === 0 ? 'upgrade' : undefined;
}

function handOver(server: Server, event: string, request: HTTPRequest): void {
  const socket = request.TakeSocket();
  Object.defineProperty(socket, 'remoteAddress', { value: request.remoteHost });
  try {
    server.emit(
      event,
      Object.assign(toIncoming(request, socket), { upgrade: true }),
      socket,
      EMPTY,
    );
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

async function loadApp(module: string | URL): Promise<NodeApp> {
  const exported = await loadDefault(module);
  if (isFastify(exported)) {
    await withoutListening(
      async () => exported.ready(),
      (at) => listens(module, at),
    );
    return { ...fromServer(module, exported.server), close: () => exported.close() };
  }
  if (isServer(exported)) return fromServer(module, exported);
  if (isKoa(exported)) return fromFunction(exported.callback());
  if (typeof exported === 'function') return fromFunction(exported as NodeListener);
  throw wrongExport(module, exported, 'an app, an http.Server or a (req, res) function');
}

function fromFunction(listener: NodeListener): NodeApp {
  return { listener, classes: classesFor(listener) };
}

function fromServer(module: string | URL, server: Server): NodeApp {
  if (server.listening) throw listens(module);
  return {
    listener: (req, res) => server.emit('request', req, res),
    classes: classesFor(server.listeners('request')[0]),
    server,
    close: () => server.emit('close'),
  };
}
