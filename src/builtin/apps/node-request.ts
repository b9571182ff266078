// A request as a real IncomingMessage. Frameworks swap its prototype, so overrides go on the object.

import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { encodePath, isBareMountPoint } from '../../handler/request/path.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { codeOf } from '../../utils/errors.ts';
import { type Classes, http } from './node-classes.ts';
import { AppSocket } from './node-socket.ts';
import { appTarget } from './target.ts';

interface Incoming extends IncomingMessage {
  /** How node:http's own parser adds headers, or trailers once the message is complete. */
  _addHeaderLines(lines: readonly string[], count: number): void;
}

export function toIncoming(
  request: HTTPRequest,
  socket: Duplex,
  classes: Classes = http(),
): IncomingMessage {
  const { method, version, rawHeaders } = request;
  const req = new classes.IncomingMessage(socket as Socket) as Incoming;
  req.method = method;
  req.url = method === 'CONNECT' ? request.target : appTarget(request);
  if (request.basePath !== '') {
    // As Express mounts an app, so that its redirects and links keep the prefix.
    const baseUrl = encodePath(request.basePath);
    const rest = isBareMountPoint(request) ? req.url.slice(1) : req.url;
    Object.assign(req, { baseUrl, originalUrl: baseUrl + rest });
  }
  req.httpVersion = version;
  req.httpVersionMajor = 1;
  req.httpVersionMinor = version === '1.1' ? 1 : 0;
  req._addHeaderLines(rawHeaders, rawHeaders.length);
  if (request.exchange.head.bodyLength === 0) {
    endBody(req);
  } else {
    req._read = (size) => {
      // Its own method lifts the hold that its constructor puts on reading ahead.
      http().IncomingMessage.prototype._read.call(req, size);
      void readPiece(request, req);
    };
  }
  return req;
}

/** Nothing is read before the app asks, so `100 Continue` waits for that too. */
async function readPiece(request: HTTPRequest, req: Incoming): Promise<void> {
  try {
    const piece = await request.body.Read();
    if (req.complete) return;
    if (req.socket instanceof AppSocket) req.socket.touch();
    if (piece) req.push(piece);
    else endBody(req, request.exchange.trailers);
  } catch (error) {
    if (req.complete) return;
    // Apps know a body that breaks off by node:http's ECONNRESET, which `closed` gives them.
    const isCutOff = codeOf(error) === 'BEHTTP_INCOMPLETE_MESSAGE';
    if (isCutOff && req.socket instanceof AppSocket) req.socket.user?.closed(error as Error);
    req.destroy(error as Error);
  }
}

export function endBody(req: IncomingMessage, trailers?: string[]): void {
  if (req.complete) return;
  req.complete = true;
  if (trailers) (req as Incoming)._addHeaderLines(trailers, trailers.length);
  req.push(null);
}
