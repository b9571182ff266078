import type { IncomingMessage } from 'node:http';
import { HTTPHandler } from '../../handler/handler.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { HTTPError } from '../../utils/errors.ts';
import { is, perOptions } from '../../utils/options.ts';
import { isPromise } from '../../utils/settle.ts';
import { checkHandlerOptions } from '../wrapping.ts';
import { sendFetchResponse } from './fetch-reply.ts';
import { hasLightObjects, useLightObjects } from './light-objects.ts';
import { LightRequest, nativeRequest } from './light-request.ts';
import { type App, type FetchFunction, LoadedOnce, loadDefault, wrongExport } from './module.ts';
import { BodyFeed, endBody, toIncoming } from './node-request.ts';
import { AppSocket } from './node-socket.ts';
import { appTarget } from './target.ts';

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

const appOf = perOptions((options: FetchOptions) => new LoadedOnce(() => loadApp(options)));

/**
 * Runs an app that was written for the Fetch API, such as one of Hono's, in each worker.
 * @example new FetchHandler({ module: new URL('./hono-app.js', import.meta.url) })
 */
export class FetchHandler<
  Options extends FetchOptions = FetchOptions,
> extends HTTPHandler<Options> {
  static {
    this.Register(import.meta.url);
  }

  readonly #app: LoadedOnce<FetchFunction>;

  constructor(options: Options) {
    super(options);
    checkHandlerOptions(this, FetchHandler, RULES);
    this.#app = appOf(options);
  }

  override async ThreadStarted(): Promise<void> {
    await this.#app.load();
  }

  /** Returns a promise if the app does. A subclass must return or await it. */
  override MessageReceived(request: HTTPRequest): unknown {
    return this.#app.use((app) => this.#serve(app, request));
  }

  #serve(app: FetchFunction, request: HTTPRequest): unknown {
    const { method } = request;
    if (method === 'TRACE' || method === 'CONNECT' || method === 'TRACK') {
      throw new HTTPError(501, `The Fetch API has no ${method}.`);
    }
    const url = originOf(request) + (request.path === '*' ? '/*' : appTarget(request));
    const asked =
      hasLightObjects() && !this.options.nativeObjects
        ? (new LightRequest(request, url) as unknown as Request)
        : nativeRequest(request, url);
    const response = app(asked, new Env(request));
    if (isPromise(response)) return response.then((settled) => sendFetchResponse(request, settled));
    return sendFetchResponse(request, response);
  }
}

class Env implements FetchEnv {
  readonly request: HTTPRequest;
  #incoming: IncomingMessage | undefined;

  constructor(request: HTTPRequest) {
    this.request = request;
  }

  get incoming(): IncomingMessage {
    if (this.#incoming) return this.#incoming;
    const req = toIncoming(this.request, new AppSocket().identify(this.request));
    if (this.request.exchange.head.bodyLength === 0) endBody(req);
    else new BodyFeed(this.request, req);
    this.#incoming = req;
    return req;
  }
}

/** Nearly every request names the site that the one before it named. */
let latest = { scheme: '', host: '', port: 0, origin: '' };

function originOf({ scheme, host, port }: HTTPRequest): string {
  if (latest.host !== host || latest.port !== port || latest.scheme !== scheme) {
    const text = `${scheme}://${host || 'localhost'}:${port}`;
    if (!URL.canParse(text)) throw new HTTPError(400, 'The Host is not one that a URL can have.');
    latest = { scheme, host, port, origin: new URL(text).origin };
  }
  return latest.origin;
}

async function loadApp({ module, nativeObjects }: FetchOptions): Promise<FetchFunction> {
  if (!nativeObjects) useLightObjects();
  const exported = await loadDefault(module);
  const fetch = (exported as App | null | undefined)?.fetch;
  if (typeof fetch === 'function') return fetch.bind(exported);
  if (typeof exported === 'function') return exported as FetchFunction;
  throw wrongExport(module, exported, 'a function from Request to Response, or { fetch },');
}
