import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { lazy } from '../../utils/lazy.ts';

type Http = typeof import('node:http');

export const http = lazy<Http>('node:http');

/** Tracing libraries patch node:http when it is next required, which an app may never do. */
export function tracedHttp(): Http {
  return lazy<Http>('node:http')();
}

export type RequestClass = new (socket: Socket) => IncomingMessage;

/** What a server makes its `req` with. */
export function requestClassOf(server: Server): RequestClass {
  return Reflect.get(server, optionKey(server, 'IncomingMessage')) ?? http().IncomingMessage;
}

export function responseClassOf(server: Server): new (req: IncomingMessage) => ServerResponse {
  return Reflect.get(server, optionKey(server, 'ServerResponse')) ?? http().ServerResponse;
}

/**
 * Express swaps the prototypes of `req` and `res` for its app's, after which V8 looks up their
 * properties the slow way. For objects that are born with them, the swap changes nothing.
 */
export function adoptExpressClasses(server: Server): void {
  const native = http();
  const app = (server.listeners('request')[0] ?? {}) as { request?: unknown; response?: unknown };
  const { request, response } = app;
  const responseKey = optionKey(server, 'ServerResponse');
  const isExpress =
    request instanceof native.IncomingMessage && response instanceof native.ServerResponse;
  const hasOwnClasses =
    requestClassOf(server) !== native.IncomingMessage ||
    Reflect.get(server, responseKey) !== native.ServerResponse;
  if (!isExpress || hasOwnClasses) return;
  // A class cannot be given a prototype, so its own becomes the app's, and inherits all of that.
  class IncomingMessage extends native.IncomingMessage {}
  class ServerResponse extends native.ServerResponse {}
  app.request = Object.setPrototypeOf(IncomingMessage.prototype, request);
  app.response = Object.setPrototypeOf(ServerResponse.prototype, response);
  Reflect.set(server, optionKey(server, 'IncomingMessage'), IncomingMessage);
  Reflect.set(server, responseKey, ServerResponse);
}

/** A server keeps these two options of `createServer` under symbols of the same names. */
function optionKey(server: Server, name: 'IncomingMessage' | 'ServerResponse'): symbol | string {
  return Object.getOwnPropertySymbols(server).find((key) => key.description === name) ?? name;
}
