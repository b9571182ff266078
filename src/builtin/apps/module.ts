// Finding an app of another framework in a module, and telling which kind it is.
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { IN_WORKER, importModule } from '../../listener/template/loader.ts';
import { BehttpError, describe } from '../../utils/errors.ts';
import { withoutListening } from './own-port.ts';

export type NodeListener = (req: IncomingMessage, res: ServerResponse) => unknown;
export type FetchFunction = (request: Request, env: object) => unknown;

/** What the frameworks' apps have. Each has only some of it. */
export interface App {
  fetch?: FetchFunction;
  /** Koa. */
  callback?(): NodeListener;
  /** Fastify. */
  server?: Server;
  ready?(): PromiseLike<unknown>;
  close?(): unknown;
}

/** The module's default export, awaited. */
export async function loadDefault(module: string | URL): Promise<unknown> {
  const isURL = module instanceof URL || module.startsWith('file:');
  const url = isURL ? String(module) : pathToFileURL(resolve(module)).href;
  const load = () => importModule(url, { onlyInWorkers: true });
  const exports = await (IN_WORKER ? withoutListening(load, (at) => listens(module, at)) : load());
  if (!exports) throw notServable(module, 'runs a listener of its own. Start it with node');
  // A module that was compiled to CommonJS has its default export one level down.
  const outer = exports.default as { __esModule?: boolean; default?: unknown } | undefined;
  return outer?.__esModule === true ? outer.default : outer;
}

/** A bare function is told by its parameters: `(request)` or `(req, res)`. */
export function appKind(exported: unknown): 'fetch' | 'node' | undefined {
  if (isServer(exported) || isKoa(exported) || isFastify(exported)) return 'node';
  if (has(exported, 'fetch')) return 'fetch';
  if (typeof exported !== 'function' || /^class\b/.test(String(exported))) return undefined;
  return exported.length >= 2 ? 'node' : 'fetch';
}

export function isServer(exported: unknown): exported is Server {
  return has(exported, 'emit') && has(exported, 'closeIdleConnections');
}

export function isKoa(exported: unknown): exported is Required<Pick<App, 'callback'>> {
  return has(exported, 'callback') && has(exported, 'createContext');
}

export function isFastify(exported: unknown): exported is Required<App> {
  return has(exported, 'ready') && isServer((exported as App).server);
}

function has(value: unknown, method: string): boolean {
  return typeof (value as Record<string, unknown> | null | undefined)?.[method] === 'function';
}

/** `wanted` completes the sentence "Export … as the default". */
export function wrongExport(module: string | URL, exported: unknown, wanted: string): BehttpError {
  const isMissing = exported === undefined;
  const found = isMissing ? 'has no default export' : `exports ${describe(exported)}`;
  const instead = isMissing ? ', and do not call listen()' : '';
  return notServable(module, `${found}. Export ${wanted} as the default${instead}`);
}

export function listens(module: string | URL, address = 'its server'): BehttpError {
  const remedy = "Remove that call and export the app as the default: the port is the listener's";
  return notServable(module, `calls listen() on ${address}. ${remedy}`);
}

export function notServable(module: string | URL, problem: string): BehttpError {
  return new BehttpError('BEHTTP_NOT_SERVABLE', `${module} ${problem}.`);
}

/** An app that is loaded once per thread: at its start, or else by the first request. */
export class LoadedOnce<Loaded> {
  value: Loaded | undefined;
  readonly #load: () => Promise<Loaded>;
  #loading: Promise<Loaded> | undefined;

  constructor(load: () => Promise<Loaded>) {
    this.#load = load;
  }

  /** Calls `serve` with the app: at once, unless that has yet to load. */
  use(serve: (app: Loaded) => unknown): unknown {
    return this.value ? serve(this.value) : this.load().then(serve);
  }

  load(): Promise<Loaded> {
    this.#loading ??= this.#load().then((value) => (this.value = value));
    return this.#loading;
  }
}
