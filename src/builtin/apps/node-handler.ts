import { HTTPHandler } from '../../handler/handler.ts';
import { takesForeignPaths } from '../../handler/request/foreign-paths.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { IN_WORKER } from '../../listener/template/loader.ts';
import type { AppHost } from '../../listener/worker/app-host.ts';
import { is, perOptions } from '../../utils/options.ts';
import { checkHandlerOptions } from '../wrapping.ts';
import { LoadedOnce, loadProgram } from './loading.ts';
import { isKoa, type NodeListener, serverOf, wrongExport } from './module.ts';
import { HostedServer } from './node-server.ts';
import type { AppSocket } from './node-socket.ts';
import { asCaller } from './program/own-port.ts';
import type { Program } from './program/program.ts';

export interface NodeOptions {
  /**
   * A program that calls `listen()`, or a module whose default export is an Express, Koa or Fastify
   * app, an http.Server or a `(req, res)` function.
   */
  module: string | URL;
}

interface NodeApp {
  hosted: HostedServer;
  program: Program;
}

const RULES = { module: is.required(is.path) };

const appOf = perOptions(
  ({ module }: NodeOptions) => new LoadedOnce((host) => loadApp(module, host)),
);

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
    await this.#app.load(this);
  }

  override async ThreadQuitting(): Promise<void> {
    await this.#app.value?.program.drained();
  }

  override ConnectionClosed(): void | Promise<void>;
  override ConnectionClosed(error?: Error): void | Promise<void> {
    this.#app.value?.hosted.disconnect(this.#socket, error);
  }

  /** Returns a promise. A subclass must return or await it. */
  override MessageReceived(request: HTTPRequest): unknown {
    return this.#app.use(this, (app) =>
      IN_WORKER
        ? this.#serve(app, request)
        : asCaller(app.program, () => this.#serve(app, request)),
    );
  }

  #serve({ hosted }: NodeApp, request: HTTPRequest): Promise<boolean> | undefined {
    if (!this.#socket?.writable) this.#socket = hosted.connect(request);
    return hosted.serve(request, this.#socket);
  }
}

async function loadApp(module: string | URL, host: AppHost): Promise<NodeApp> {
  const program = await loadProgram(module, host);
  return { program, hosted: hostedServerOf(module, program) };
}

function hostedServerOf(module: string | URL, { exported, server }: Program): HostedServer {
  const own = server ?? serverOf(exported);
  if (own) return new HostedServer(own);
  if (isKoa(exported)) return HostedServer.around(exported.callback());
  if (typeof exported === 'function') return HostedServer.around(exported as NodeListener);
  throw wrongExport(module, exported, 'an app, an http.Server or a (req, res) function');
}
