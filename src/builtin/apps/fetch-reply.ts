import type { ReplyHeaders } from '../../handler/reply/reply-head.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { BehttpError, describe, ignore } from '../../utils/errors.ts';
import { bodyOf, type Content, LightResponse } from './light-response.ts';

/** The codings that `fetch` undoes in every release of Node, while it leaves their headers. */
const UNDONE_BY_FETCH = /^(?:gzip|x-gzip|deflate|br)$/i;

/** Sends what a fetch app returned. */
export function sendFetchResponse(request: HTTPRequest, response: unknown): void {
  if (request.replied) {
    // The app has answered through `env.request`, as for a WebSocket, but had to return something.
    if (response instanceof Response) response.body?.cancel().catch(ignore);
    return;
  }
  if (response instanceof LightResponse) {
    const parts = LightResponse.parts(response);
    if (parts) {
      reply(request, response.status, parts.content, parts.headers);
      return;
    }
  }
  if (!(response instanceof Response)) {
    const message = `The app must return a Response, not ${describe(response)}.`;
    throw new BehttpError('BEHTTP_NO_REPLY', message);
  }
  reply(request, response.status, bodyOf(response), headersOf(response));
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
function headersOf({ headers, url }: Response): Headers {
  if (url === '' || !UNDONE_BY_FETCH.test(headers.get('content-encoding') ?? '')) return headers;
  const corrected = new Headers(headers);
  corrected.delete('content-encoding');
  corrected.delete('content-length');
  return corrected;
}
