import type { IncomingMessage } from 'node:http';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { HTTPError } from '../../utils/errors.ts';
import { isPromise } from '../../utils/settle.ts';
import type { FetchEnv } from './fetch-handler.ts';
import { sendFetchResponse } from './fetch-reply.ts';
import { FetchBody, nativeRequest, urlOf } from './fetch-request.ts';
import { isTraced, traced } from './fetch-tracing.ts';
import { LightRequest } from './light-request.ts';
import type { FetchFunction } from './module.ts';
import { addLazyBody, toIncoming } from './node-request.ts';
import { AppSocket } from './node-socket.ts';
import { checkMethod } from './request-rules.ts';

/** One request to a fetch app. Returns a promise if the app does, or is still reading the body. */
export function callFetchApp(app: FetchFunction, request: HTTPRequest, isLight: boolean): unknown {
  const { method } = request;
  checkMethod(request);
  if (method === 'TRACE' || method === 'CONNECT' || method === 'TRACK') {
    throw new HTTPError(501, `The Fetch API has no ${method}.`);
  }
  if (!isTraced()) return call(app, new Env(request), isLight);
  return traced(app, request, (watched, req) => call(watched, new Env(request, req), isLight));
}

function call(app: FetchFunction, env: Env, isLight: boolean): unknown {
  const { request } = env;
  const { method } = request;
  const url = urlOf(request);
  const body = method === 'GET' || method === 'HEAD' ? undefined : new FetchBody(request);
  const asked = isLight
    ? LightRequest.make(request, url, body)
    : nativeRequest(request, url, body?.stream());
  const response = app(asked, env);
  if (isPromise(response)) return response.then((settled) => answer(request, settled, body));
  return answer(request, response, body);
}

function answer(request: HTTPRequest, response: unknown, body?: FetchBody): unknown {
  sendFetchResponse(request, response);
  return body?.wanted ? body.rest() : undefined;
}

class Env implements FetchEnv {
  readonly request: HTTPRequest;
  #incoming: IncomingMessage | undefined;

  constructor(request: HTTPRequest, incoming?: IncomingMessage) {
    this.request = request;
    this.#incoming = incoming;
  }

  get incoming(): IncomingMessage {
    const { request } = this;
    this.#incoming ??= addLazyBody(request, toIncoming(request, new AppSocket().identify(request)));
    return this.#incoming;
  }
}
