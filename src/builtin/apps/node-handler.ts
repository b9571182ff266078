import type { Server } from 'node:http';
import { HTTPHandler } from '../../handler/handler.ts';
import { takesForeignPaths } from '../../handler/request/foreign-paths.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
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
import { HostedServer } from './node-server.ts';
import type { AppSocket } from './node-socket.ts';
import { withoutListening } from './own-port.ts';

export interface NodeOptions {
  /** Its default export is an Express, Koa or Fastify app, an http.Server or a `(req, res)` function. */
  module: string | URL;
}

interface NodeApp {
  hosted: HostedServer;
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
    takesForeignPaths(this);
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

  override ConnectionClosed(): void | Promise<void>;
  override ConnectionClosed(error?: Error): void | Promise<void> {
    this.#app.value?.hosted.disconnect(this.#socket, error);
  }

  /** Returns a promise. A subclass must return or await it. */
  override MessageReceived(request: HTTPRequest): unknown {
    return this.#app.use((app) => this.#serve(app, request));
  }

  #serve({ hosted }: NodeApp, request: HTTPRequest): Promise<boolean> | undefined {
    if (!this.#socket?.writable) this.#socket = hosted.connect(request);
    return hosted.serve(request, this.#socket);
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
  return { hosted: HostedServer.around(listener) };
}

function fromServer(module: string | URL, server: Server): NodeApp {
  if (server.listening) throw listens(module);
  return { hosted: new HostedServer(server), close: () => server.emit('close') };
}
