import { afterFetch } from '../../handler/reply/fetch-response.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { BehttpError, describe, ignore } from '../../utils/errors.ts';
import { bodyOf, LightResponse } from './light-response.ts';
import { lightOf } from './light-shell.ts';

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
  const light = lightOf(response);
  if (light instanceof LightResponse && light.sendPlainly(request)) return;
  if (!(response instanceof Response)) {
    const message = `The app must return a Response, not ${describe(response)}.`;
    throw new BehttpError('BEHTTP_NO_REPLY', message);
  }
  if (response.bodyUsed) {
    const message =
      'The body of the Response has been read. Return a clone() that was made before.';
    throw new BehttpError('BEHTTP_INVALID_ARGUMENT', message);
  }
  const { status, headers, url, body } = response;
  const isFetched = url !== '' || (body !== null && fetchedBodies.has(body));
  request.Reply(status, bodyOf(response), isFetched ? afterFetch(headers) : headers);
}
