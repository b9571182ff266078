// Tracing libraries watch node:http's servers, by wrapping `Server#emit` or through its diagnostics
// channels. While one does, a fetch app runs inside such a server's `request` event, with a `res`
// that mirrors the reply and writes nowhere.
import { channel } from 'node:diagnostics_channel';
import { EventEmitter } from 'node:events';
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { andThen } from '../../utils/settle.ts';
import type { FetchFunction } from './module.ts';
import { tracedHttp } from './node-classes.ts';
import { dispatch, joinServer } from './node-dispatch.ts';
import { addLazyBody, toIncoming } from './node-request.ts';
import { AppSocket } from './node-socket.ts';

const STARTS = channel('http.server.request.start');
const RESPONSES = channel('http.server.response.created');
const FINISHES = channel('http.server.response.finish');

const calls = new WeakMap<IncomingMessage, (res: ServerResponse) => void>();
let server: Server | undefined;

/** It is made by the first request, when the app has had the chance to set its tracing up. */
function mirrorServer(): Server {
  server ??= tracedHttp().createServer(call).on('checkExpectation', call);
  return server;
}

function call(req: IncomingMessage, res: ServerResponse): void {
  calls.get(req)?.(res);
}

export function isTraced(): boolean {
  if (STARTS.hasSubscribers || RESPONSES.hasSubscribers || FINISHES.hasSubscribers) return true;
  return mirrorServer().emit !== EventEmitter.prototype.emit;
}

/** Calls `serve` where the tracer's context is current, and settles as that does. */
export function traced(
  app: FetchFunction,
  request: HTTPRequest,
  serve: (app: FetchFunction, req: IncomingMessage) => unknown,
): Promise<unknown> {
  const socket = new AppSocket().identify(request);
  const req = addLazyBody(request, toIncoming(request, socket));
  const served = new Promise((resolve, reject) => {
    calls.set(req, (res) => {
      try {
        resolve(serve(mirroring(app, request, res), req));
      } catch (error) {
        reject(error);
      }
    });
    joinServer(mirrorServer(), socket);
    dispatch(req, false);
  });
  // A stream outlasts the app's call, which may have set a hook of its own through `env.request`.
  return served.finally(() => {
    const { context } = request.exchange;
    const { onFinish } = context;
    const both = (): void => {
      onFinish?.();
      finish(request, socket);
    };
    context.onFinish = both;
  });
}

/** Headers go both ways: a tracer may add its own, such as Server-Timing, and record the app's. */
function mirroring(app: FetchFunction, request: HTTPRequest, res: ServerResponse): FetchFunction {
  const added = Object.entries(res.getHeaders());
  if (added.length > 0) {
    request.BeforeReply((reply) => {
      for (const [name, value] of added) reply.AddHeader(name, value);
    });
  }
  return (asked, env) =>
    andThen(app(asked, env), (response) => {
      if (!(response instanceof Response)) return response;
      for (const [name, value] of response.headers) res.appendHeader(name, value);
      return response;
    });
}

function finish({ exchange }: HTTPRequest, socket: AppSocket): void {
  const res = socket._httpMessage;
  const { state, status } = exchange.reply;
  if (res && state === 'complete' && status > 0) res.writeHead(status).end(() => socket.destroy());
  else socket.destroy();
}
