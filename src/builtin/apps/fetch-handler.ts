import type { IncomingMessage } from 'node:http';
import { HTTPHandler } from '../../handler/handler.ts';
import { takesForeignPaths } from '../../handler/request/foreign-paths.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { IN_WORKER } from '../../listener/template/loader.ts';
import type { AppHost } from '../../listener/worker/app-host.ts';
import { is, perOptions } from '../../utils/options.ts';
import { checkHandlerOptions } from '../wrapping.ts';
import { callFetchApp } from './fetch-call.ts';
import { hasLightObjects, useLightObjects } from './light-objects.ts';
import { LoadedOnce, loadProgram } from './loading.ts';
import { type App, type FetchFunction, notServable, wrongExport } from './module.ts';
import { asCaller } from './program/own-port.ts';
import type { Program } from './program/program.ts';

export interface FetchOptions {
  /** Its default export is a function from Request to Response, or has one as `fetch`. */
  module: string | URL;
  /** Leaves the worker's global Request, Response and fetch alone, at a cost in speed. */
  nativeObjects?: boolean;
}

/** The second argument of an app's `fetch`, which Hono offers as `c.env`. */
export interface FetchEnv {
  readonly request: HTTPRequest;
  /** The request as node:http would give it, for helpers such as Hono's `getConnInfo`. */
  readonly incoming: IncomingMessage;
}

const RULES = { module: is.required(is.path), nativeObjects: is.boolean };

const appOf = perOptions(
  (options: FetchOptions) => new LoadedOnce((host) => loadApp(options, host)),
);

/**
 * Runs an app that was written for the Fetch API, such as one of Hono's, in each worker.
 * @example new FetchHandler({ module: new URL('./hono-app.js', import.meta.url) })
 */
export class FetchHandler<
  Options extends FetchOptions = FetchOptions,
> extends HTTPHandler<Options> {
  static {
    this.Register(import.meta.url);
    takesForeignPaths(this);
  }

  readonly #app: LoadedOnce<FetchFunction>;

  constructor(options: Options) {
    super(options);
    checkHandlerOptions(this, FetchHandler, RULES);
    this.#app = appOf(options);
  }

  override async ThreadStarted(): Promise<void> {
    await this.#app.load(this);
  }

  /** Returns a promise if the app does. A subclass must return or await it. */
  override MessageReceived(request: HTTPRequest): unknown {
    return this.#app.use(this, (app) =>
      callFetchApp(app, request, hasLightObjects() && !this.options.nativeObjects),
    );
  }
}

async function loadApp(
  { module, nativeObjects }: FetchOptions,
  host: AppHost,
): Promise<FetchFunction> {
  if (!nativeObjects) useLightObjects();
  const program = await loadProgram(module, host);
  const app = fetchFunctionOf(module, program);
  return IN_WORKER ? app : (request, env) => asCaller(program, () => app(request, env));
}

function fetchFunctionOf(module: string | URL, { exported, server }: Program): FetchFunction {
  const fetch = (exported as App | null | undefined)?.fetch;
  if (typeof fetch === 'function') return fetch.bind(exported);
  if (typeof exported === 'function') return exported as FetchFunction;
  if (server)
    throw notServable(module, 'calls listen() and exports no app. Give it to a NodeHandler');
  throw wrongExport(module, exported, 'a function from Request to Response, or { fetch },');
}
