// Where a handler would pass a request, as far as that can be told without running it.
import { heldBy, holdsGuard } from './guards.ts';
import { HTTPHandler } from './handler.ts';
import type { HTTPRequest } from './request/request.ts';
import { routesOf } from './routes/table.ts';

/** The method by which a handler tells, without acting, where it would pass a request. */
export const DESTINATION = Symbol('destination');

export interface Turn {
  handler: HTTPHandler;
  path: string;
}

/** A handler that the request has passed, with the request as it saw it. */
export interface Stop {
  handler: HTTPHandler;
  request: HTTPRequest;
}

interface Router {
  [DESTINATION](request: HTTPRequest): Turn | undefined;
}

/** By options: the roots that they have been looked through for. */
const examined = new WeakMap<object, Set<string>>();

/** A handler that does not tell may pass the request to any that it holds. */
export function turnsOf(handler: HTTPHandler, request: HTTPRequest): Turn[] {
  if (!isRouter(handler))
    return heldBy(handler).map((each) => ({ handler: each, path: request.path }));
  const turn = handler[DESTINATION](request);
  return turn ? [turn] : [];
}

/** Where `alias` would go, unless that is to `next` under `path`, the way that the request went. */
export function otherTurns(
  { handler, request }: Stop,
  next: HTTPHandler,
  alias: HTTPRequest,
  path: string,
): Turn[] {
  if (isRouter(handler)) {
    const taken = handler[DESTINATION](request)?.handler;
    return turnsOf(handler, alias).filter((turn) => turn.handler !== taken || turn.path !== path);
  }
  const route = routeFor(handler, alias);
  if (route === undefined || route === routeFor(handler, request)) return [];
  return turnsOf(handler, alias).filter((turn) => !isCopy(next, turn.handler));
}

/**
 * Only a second run of its MessageReceived could show where a handler sends another name. That
 * matters if it holds the files of `last` behind a guard too, so its author is told, once.
 */
export function warnOfHiddenTurn({ handler }: Stop, next: HTTPHandler, last: HTTPHandler): void {
  const root = rootOf(last);
  if (isRouter(handler) || handler.MessageReceived === HTTPHandler.prototype.MessageReceived)
    return;
  if (root === undefined || heldBy(handler).length === 0) return;
  const roots = examined.get(handler.options as object) ?? new Set();
  if (roots.has(root)) return;
  examined.set(handler.options as object, roots.add(root));
  const others = heldBy(handler).filter((each) => !isCopy(next, each) && holdsGuard(each));
  const within = new Set(others);
  for (const each of within) for (const inner of heldBy(each)) within.add(inner);
  if (![...within].some((each) => rootOf(each) === root)) return;
  handler.log.warn(
    { root },
    `${handler.constructor.name}.MessageReceived chooses between a guard and another way to the ` +
      'same files. If it goes by their names, a request for another name of a file, such as / for ' +
      '/index.html, passes that guard. Choose with a MountHandler, routes or HTTPAuthenticate.',
  );
}

function isRouter(handler: HTTPHandler): handler is HTTPHandler & Router {
  return DESTINATION in handler;
}

function routeFor(handler: HTTPHandler, { method, encodedPath }: HTTPRequest): unknown {
  const table = routesOf(handler);
  return (table?.find(method, encodedPath) ?? table?.find('GET', encodedPath))?.store.member;
}

function isCopy(copy: HTTPHandler, template: HTTPHandler): boolean {
  return copy.constructor === template.constructor && copy.options === template.options;
}

function rootOf({ options }: HTTPHandler): string | undefined {
  return (options as { root?: string | URL } | undefined)?.root?.toString();
}
