import type { ReplyHeaders } from '../../handler/reply/reply-head.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { BehttpError, describe, ignore } from '../../utils/errors.ts';
import { bodyOf, type Content, LightResponse } from './light-response.ts';

/** `fetch` has undone zstd since undici 7.11. */
const [major = 0, minor = 0] = (process.versions.undici ?? '').split('.').map(Number);
const UNDONE_BY_FETCH = ['gzip', 'x-gzip', 'deflate', 'br'].concat(
  major > 7 || (major === 7 && minor >= 11) ? 'zstd' : [],
);

/** Middleware often wraps these in a new Response, which has no `url` to tell where it is from. */
const fetchedBodies = new WeakSet<ReadableStream>();

export function noteFetched(response: Response): Response {
  if (response.body) fetchedBodies.add(response.body);
  return response;
}

/** Sends what a fetch app returned. */
export function sendFetchResponse(request: HTTPRequest, response: unknown): void {
  if (request.replied) {
    // The app has answered through `env.request`, as for a WebSocket, but had to return something.
    if (response instanceof Response) response.body?.cancel().catch(ignore);
    return;
  }
  const parts = LightResponse.partsOf(response);
  if (parts) {
    reply(request, parts.status, parts.content, parts.headers);
  } else if (response instanceof Response) {
    reply(request, response.status, bodyOf(response), headersOf(response));
  } else {
    const message = `The app must return a Response, not ${describe(response)}.`;
    throw new BehttpError('BEHTTP_NO_REPLY', message);
  }
}

function reply(
  request: HTTPRequest,
  status: number,
  body: Content | ReadableStream,
  headers: ReplyHeaders,
): void {
  // Apps drop the body for HEAD, which does not mean that its length is 0.
  if (body === null && request.method === 'HEAD') request.BeginReply(status, headers).Close();
  else request.Reply(status, body, headers);
}

/** An app may pass on what `fetch` gave it, whose headers describe the body as it was sent. */
function headersOf({ headers, url, body }: Response): Headers {
  if (url === '' && !(body && fetchedBodies.has(body))) return headers;
  const corrected = new Headers(headers);
  // These two were about the other connection.
  corrected.delete('connection');
  corrected.delete('keep-alive');
  // It undoes all of the codings, or none if one is unknown to it.
  const codings = headers.get('content-encoding')?.toLowerCase().split(',');
  if (codings?.every((coding) => UNDONE_BY_FETCH.includes(coding.trim()))) {
    corrected.delete('content-encoding');
    corrected.delete('content-length');
  }
  return corrected;
}
