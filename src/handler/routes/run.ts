import { HTTPError } from '../../utils/errors.ts';
import { isPromise } from '../../utils/settle.ts';
import { requireUser } from '../authentication.ts';
import type { HTTPHandler } from '../handler.ts';
import type { ReplyBody } from '../reply/content.ts';
import { isReply } from '../reply/fetch-response.ts';
import type { HTTPRequest } from '../request/request.ts';
import { hasOverrun, withDeadline } from './deadline.ts';
import type { Requirement } from './declarations.ts';
import { validate } from './schema.ts';
import { type Route, type RouteTable, routesOf } from './table.ts';

type Callable = (request: HTTPRequest, extra?: unknown) => unknown;

/** To `Reply`, null itself is no body. */
const JSON_NULL = { toJSON: () => null };

const warned = new WeakSet<Route>();

/** The default MessageReceived. `mayBeCaught` says that the handler's own has called it. */
export function runRoutes(
  handler: HTTPHandler,
  request: HTTPRequest,
  mayBeCaught: boolean,
): unknown {
  const table = routesOf(handler);
  if (!table) throw new HTTPError(501);
  const { method, encodedPath } = request;
  if (!encodedPath.startsWith('/')) return answerUnrouted(table, request);
  const match =
    table.find(method, encodedPath) ?? (method === 'HEAD' ? table.find('GET', encodedPath) : null);
  if (!match) return answerUnrouted(table, request);

  request.params = match.params;
  const route = match.store;
  if (route.deadline === undefined) return runRoute(handler, route, request);
  const work = (async () => runRoute(handler, route, request))();
  return withDeadline(request, route.deadline, work, mayBeCaught);
}

function runRoute(handler: HTTPHandler, route: Route, request: HTTPRequest): unknown {
  const holder = request.exchange.request;
  const result = route.plain
    ? call(handler, route.member, request)
    : runInFull(handler, route, request);
  if (isPromise(result)) return result.then((settled) => sendResult(request, holder, settled));
  return sendResult(request, holder, result);
}

function answerUnrouted(table: RouteTable, request: HTTPRequest): void {
  const allowed = table.allowed(request.encodedPath);
  if (allowed.length === 0) throw new HTTPError(404);
  const headers = { Allow: allowed.join(', ') };
  if (request.method !== 'OPTIONS') throw new HTTPError(405, undefined, { headers });
  request.Reply(204, undefined, headers);
}

async function runInFull(
  handler: HTTPHandler,
  route: Route,
  request: HTTPRequest,
): Promise<unknown> {
  const holder = request.exchange.request;
  for (const requirement of route.requirements) await authorize(handler, requirement, request);
  for (const hook of route.before) {
    const verdict = await call(handler, hook, request);
    if (isAnswered(request, holder, verdict) || isReply(verdict)) return verdict;
    if (verdict instanceof Error) throw verdict;
    if (verdict === false) warnOfIgnoredFalse(route, request);
  }
  request.exchange.handBodyOn();
  const query = route.query && (await validate(route.query, 'query', request));
  const body = route.body && (await validate(route.body, 'body', request));
  let result = await call(handler, route.member, request, { body, query });
  for (const hook of route.after) {
    // A hook may drop a stream that the route has opened, or throw.
    if (!request.replied) request.exchange.responder.holdResult(result);
    const replacement = await call(handler, hook, request, result);
    if (replacement !== undefined) result = replacement;
  }
  return result;
}

export async function authorize(
  handler: HTTPHandler,
  requirement: Requirement,
  request: HTTPRequest,
): Promise<void> {
  await requireUser(handler, request);
  const passes =
    typeof requirement === 'function'
      ? (await requirement.call(handler, request)) === true
      : requirement === true || request.isAuthorized >= requirement;
  if (!passes) throw new HTTPError(403);
}

function call(
  handler: HTTPHandler,
  target: string | symbol | Callable,
  request: HTTPRequest,
  extra?: unknown,
): unknown {
  const methods = handler as unknown as Record<string | symbol, Callable>;
  const method = typeof target === 'function' ? target : (methods[target] as Callable);
  request.exchange.handBodyOn();
  return method.call(handler, request, extra);
}

/** If the request has left `holder`, it was passed to a handler that may not have replied yet. */
function isAnswered(request: HTTPRequest, holder: unknown, result: unknown): boolean {
  return request.replied || (result === undefined && request.exchange.request !== holder);
}

function sendResult(request: HTTPRequest, holder: unknown, result: unknown): unknown {
  const { responder } = request.exchange;
  // What comes after the deadline is not sent, but it must be released.
  if (responder.isOverdue && (request.replied || hasOverrun(request))) {
    return responder.holdResult(result);
  }
  if (isAnswered(request, holder, result)) return result;
  if (result instanceof Error) throw result;
  if (isReply(result)) request.SendReply(result);
  else if (result === null) request.Reply(200, JSON_NULL);
  else request.Reply(200, result as ReplyBody);
  return undefined;
}

/** It may be the chance result of an expression, or a guard that its author trusts in vain. */
function warnOfIgnoredFalse(route: Route, { log }: HTTPRequest): void {
  if (warned.has(route)) return;
  warned.add(route);
  log.warn('A before hook returned false, which does not stop the route. Reply, or use authorize.');
}
