import { HTTPError } from '../utils/errors.ts';
import { parseBasic } from '../utils/passwords.ts';
import { andThen } from '../utils/settle.ts';
import type { HTTPHandler } from './handler.ts';
import type { HTTPRequest } from './request/request.ts';

export const ADMITTED = 0x80;

/** Requests whose `user` an outer handler admitted, and whose own handler has not been asked. */
const unconfirmed = new WeakSet<HTTPRequest>();

/** Both steps of HTTPAuthenticate. Throws or rejects with a 401 unless one of them admits. */
export function authenticate(handler: HTTPHandler, request: HTTPRequest): unknown {
  if (request.user !== undefined) unconfirmed.add(request);
  return andThen(handler.HTTPAuthenticate(request.path, null, null, request), (verdict) => {
    request.isAuthorized = toLevel(verdict);
    return request.isAuthorized >= ADMITTED ? undefined : checkCredentials(handler, request);
  });
}

/** The second step, for a route that needs a user although its path was admitted. */
export function requireUser(handler: HTTPHandler, request: HTTPRequest): unknown {
  if (request.user !== undefined && !unconfirmed.has(request)) return undefined;
  // The verdict on the path must not pass for a verdict on the credentials.
  request.isAuthorized = 0;
  return checkCredentials(handler, request);
}

function checkCredentials(handler: HTTPHandler, request: HTTPRequest): unknown {
  const given = parseBasic(request.FindHeader('authorization'));
  if (!given) throw challenge(handler);
  return andThen(handler.HTTPAuthenticate(null, given.user, given.pass, request), (verdict) => {
    request.isAuthorized = toLevel(verdict);
    if (request.isAuthorized < ADMITTED) throw challenge(handler);
    request.user = given.user;
    unconfirmed.delete(request);
  });
}

function toLevel(verdict: unknown): number {
  return typeof verdict === 'number' && !Number.isNaN(verdict) ? verdict : 0;
}

function challenge(handler: HTTPHandler): HTTPError {
  const quoted = handler.realm.replace(/["\\]/g, '\\$&').replace(/\p{Cc}/gu, ' ');
  const realm = Buffer.from(quoted).toString('latin1');
  return new HTTPError(401, 'Unauthorized', {
    headers: { 'WWW-Authenticate': `Basic realm="${realm}", charset="UTF-8"` },
  });
}
