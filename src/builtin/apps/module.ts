// Telling which kind of app a module exports.
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { BehttpError, describe } from '../../utils/errors.ts';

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

/** A handler or a handler class, also of another copy of behttp. */
export function isHandler(exported: unknown): boolean {
  const instanceLike = typeof exported === 'function' ? exported.prototype : exported;
  return has(instanceLike, 'MessageReceived') && has(instanceLike, 'NewCopy');
}

/** The server that an app is, or brings. */
export function serverOf(exported: unknown): Server | undefined {
  if (isFastify(exported)) return exported.server;
  return isServer(exported) ? exported : undefined;
}

function has(value: unknown, method: string): boolean {
  return typeof (value as Record<string, unknown> | null | undefined)?.[method] === 'function';
}

/** `wanted` completes the sentence "Export … as the default". */
export function wrongExport(module: string | URL, exported: unknown, wanted: string): BehttpError {
  const found = exported === undefined ? 'has no default export' : `exports ${describe(exported)}`;
  return notServable(module, `${found}. Export ${wanted} as the default, or call listen()`);
}

export function notServable(module: string | URL, problem: string): BehttpError {
  return new BehttpError('BEHTTP_NOT_SERVABLE', `${module} ${problem}.`);
}
