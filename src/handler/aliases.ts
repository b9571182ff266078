// A request may lead to a resource of another name, as `/` does to `/index.html`. The guards then
// have to decide as if that name had been asked for, though no MessageReceived is run to find them.
import { HTTPError } from '../utils/errors.ts';
import { authenticate } from './authentication.ts';
import type { Excuse } from './excuses.ts';
import { authenticates, authorizes, holdsGuard } from './guards.ts';
import type { HTTPHandler } from './handler.ts';
import { encodePath } from './request/path.ts';
import { HTTPRequest } from './request/request.ts';
import { authorize } from './routes/run.ts';
import { routesOf } from './routes/table.ts';
import { otherTurns, type Stop, type Turn, turnsOf, warnOfHiddenTurn } from './turns.ts';

/**
 * For an admitted request that leads to `path`, as `handler` spells it. Rejects with the refusal
 * of the first guard that has one, unless that guard is on the way and has the `excuse`.
 */
export async function authenticateAlias(
  handler: HTTPHandler,
  request: HTTPRequest,
  path: string,
  excuse?: Excuse,
): Promise<void> {
  if (!isGuarded(handler, request)) return;
  const stops = stopsOf(handler, request);
  const aliases = retrace(stops, path);
  for (const [at, stop] of stops.entries()) {
    const alias = aliases[at] as HTTPRequest;
    const next = stops[at + 1];
    try {
      await askAgain(stop, alias);
    } catch (error) {
      if (!isRefusal(error) || request.replied) throw error;
      const guardAdmits = (other: string): Promise<boolean> =>
        admits(askAgain(stop, retrace(stops, other)[at] as HTTPRequest));
      const refusal = { alias: path, asked: request.path, isOuter: next !== undefined };
      if (!(await excuse?.(guardAdmits, refusal)) || request.replied) throw error;
    }
    if (!next) break;
    const turns = otherTurns(stop, next.handler, alias, (aliases[at + 1] as HTTPRequest).path);
    for (const turn of turns) await askAside(turn, alias, []);
    warnOfHiddenTurn(stop, next.handler, handler);
  }
  keepUser(request, aliases.at(-1) as HTTPRequest);
}

/** Whether anything on the request's way, or mounted beside it, could refuse an alias. */
export function isGuarded(handler: HTTPHandler, request: HTTPRequest): boolean {
  for (let each: HTTPRequest | undefined = request; each; each = each.outer) {
    if (each.handler && holdsGuard(each.handler)) return true;
  }
  return handler !== request.handler && holdsGuard(handler);
}

/** Whether the guards that are being asked say yes. It rejects only if one of them is broken. */
export function admits(asking: Promise<void>): Promise<boolean> {
  return asking.then(
    () => true,
    (error) => (isRefusal(error) ? false : Promise.reject(error)),
  );
}

export function isRefusal(error: unknown): boolean {
  return error instanceof HTTPError && error.status < 500;
}

/** Outermost first. */
function stopsOf(handler: HTTPHandler, request: HTTPRequest): Stop[] {
  const stops = handler === request.handler ? [] : [{ handler, request }];
  for (let each: HTTPRequest | undefined = request; each; each = each.outer) {
    if (each.handler) stops.unshift({ handler: each.handler, request: each });
  }
  return stops;
}

/** The request that each stop would have seen, had the last been asked for `path`. */
function retrace(stops: Stop[], path: string): HTTPRequest[] {
  const paths = [path];
  for (let at = stops.length - 1; at > 0; at--) {
    const [outer, inner] = stops.slice(at - 1, at + 1) as [Stop, Stop];
    paths.unshift(respell(paths[0] as string, inner.request.path, outer.request.path));
  }
  let alias: HTTPRequest | undefined;
  return stops.map(({ request }, at) => {
    alias = new HTTPRequest(request.exchange, encodePath(paths[at] as string), alias);
    // What the application has put on the request goes along.
    return Object.assign(alias, { ...request, ...alias });
  });
}

/** How a handler that calls `inner` by the name `outer` would call `path`. */
function respell(path: string, inner: string, outer: string): string {
  if (inner === '/' && !outer.endsWith('/')) return outer + path;
  const [from, to] = [inner.split('/'), outer.split('/')];
  while (from.length > 1 && to.length > 1 && from.at(-1) === to.at(-1)) {
    from.pop();
    to.pop();
  }
  const prefix = from.join('/');
  if (!path.startsWith(`${prefix}/`)) return path;
  return to.join('/').replace(/\/$/, '') + path.slice(prefix.length);
}

async function askAgain({ handler, request }: Stop, alias: HTTPRequest): Promise<void> {
  inherit(alias, request.outer);
  if (authenticates(handler)) await authenticate(handler, alias);
  // The handler's MessageReceived may have found a user before it turned to its routes.
  if (alias.user === undefined) keepUser(alias, request);
  await askRoute(handler, alias);
}

/** Starts `alias` as PassTo would: with the user that was found further out, by either name. */
function inherit(alias: HTTPRequest, original: HTTPRequest | undefined): void {
  const source = alias.outer?.user === undefined ? (original ?? alias.outer) : alias.outer;
  if (!source) return;
  alias.user = source.user;
  alias.isAuthorized = source.isAuthorized;
  alias.params = original?.params ?? source.params;
}

async function askRoute(handler: HTTPHandler, alias: HTTPRequest): Promise<void> {
  const table = authorizes(handler) ? routesOf(handler) : null;
  const { method, encodedPath } = alias;
  // What a form's POST is answered with is still a page to read.
  const match = table?.find(method, encodedPath) ?? table?.find('GET', encodedPath);
  if (!match) return;
  alias.params = match.params;
  for (const requirement of match.store.requirements) await authorize(handler, requirement, alias);
}

/** Asks the guards down a way that the request did not take. `passed` are those before. */
async function askAside(turn: Turn, outer: HTTPRequest, passed: HTTPHandler[]): Promise<void> {
  if (!holdsGuard(turn.handler) || passed.includes(turn.handler)) return;
  const request = new HTTPRequest(outer.exchange, encodePath(turn.path), outer);
  const handler = await outer.exchange.copies.opened(turn.handler);
  if (authenticates(handler)) await authenticate(handler, request);
  await askRoute(handler, request);
  for (const next of turnsOf(handler, request)) {
    await askAside(next, request, [...passed, turn.handler]);
  }
}

/** A login that only the alias called for shows in the request, as if it had been its own. */
function keepUser(request: HTTPRequest, { user, isAuthorized }: HTTPRequest): void {
  if (user === undefined) return;
  if (request.user !== undefined && request.isAuthorized >= isAuthorized) return;
  request.user = user;
  request.isAuthorized = isAuthorized;
}
