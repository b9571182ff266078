// A request as a real IncomingMessage. Frameworks swap its prototype, so overrides go on the object.

import type { IncomingMessage } from 'node:http';
import { encodePath, isBareMountPoint } from '../../handler/request/path.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { codeOf } from '../../utils/errors.ts';
import { fieldPairs } from '../../wire/fields.ts';
import { AppBody } from './app-body.ts';
import { http, type RequestClass } from './node-classes.ts';
import type { AppSocket } from './node-socket.ts';
import { headerLines } from './request-rules.ts';
import { appTarget } from './target.ts';

const CUT_OFF = new Set<unknown>(['BEHTTP_INCOMPLETE_MESSAGE', 'BEHTTP_CONNECTION_CLOSED']);

/** With the members that node:http's own parser uses. */
export interface Incoming extends IncomingMessage {
  upgrade: boolean;
  joinDuplicateHeaders: boolean | undefined;
  /** The app has begun to read. */
  _consuming: boolean;
  /** The response has finished and nobody was reading, so the body is thrown away. */
  _dumped: boolean;
  /** Adds headers, or trailers once the message is complete. */
  _addHeaderLines?(lines: readonly string[], count: number): void;
}

/** The head of `request`. Its body is for `endBody` or a `BodyFeed` to add. */
export function toIncoming(
  request: HTTPRequest,
  socket: AppSocket,
  Class: RequestClass = http().IncomingMessage,
  mostHeaders = Infinity,
): Incoming {
  const { method, version } = request;
  const req = new Class(socket) as Incoming;
  req.method = method;
  req.url = method === 'CONNECT' ? request.target : appTarget(request);
  if (request.basePath !== '') {
    // As Express mounts an app, so that its redirects and links keep the prefix.
    const baseUrl = encodePath(request.basePath);
    const rest = isBareMountPoint(request) ? req.url.slice(1) : req.url;
    Object.assign(req, { baseUrl, originalUrl: baseUrl + rest });
  }
  // Apps take a major version of 2 to mean the objects of node:http2.
  req.httpVersion = version === '1.0' ? '1.0' : '1.1';
  req.httpVersionMajor = 1;
  req.httpVersionMinor = version === '1.0' ? 0 : 1;
  req.upgrade = false;
  const lines = headerLines(request);
  if (req._addHeaderLines) req._addHeaderLines(lines, Math.min(lines.length, 2 * mostHeaders));
  else Object.assign(req, { rawHeaders: lines, headers: joined(lines) });
  return req;
}

/** For a `req` that is only an aside: nothing is read before the app asks. */
export function addLazyBody(request: HTTPRequest, req: Incoming): Incoming {
  if (request.exchange.head.bodyLength === 0) endBody(req);
  else new BodyFeed(request, req);
  return req;
}

export function endBody(req: Incoming, trailers?: string[]): void {
  req.complete = true;
  if (trailers && req._addHeaderLines) req._addHeaderLines(trailers, trailers.length);
  else if (trailers) Object.assign(req, { rawTrailers: trailers, trailers: joined(trailers) });
  req.push(null);
}

/** For a Node without `_addHeaderLines`. */
function joined(lines: string[]): Record<string, string> {
  return Object.fromEntries(new Headers(fieldPairs(lines)));
}

/** Moves a body into `req`, as fast as the app takes it. `end` comes only after all of it. */
export class BodyFeed {
  readonly body: AppBody;
  readonly #request: HTTPRequest;
  readonly #req: Incoming;
  readonly #socket: AppSocket;
  #left: number;
  #state: 'paused' | 'reading' | 'over' = 'paused';

  constructor(request: HTTPRequest, req: Incoming) {
    this.body = new AppBody(request);
    this.#request = request;
    this.#req = req;
    this.#socket = req.socket as AppSocket;
    const { bodyLength } = request.exchange.head;
    this.#left = bodyLength < 0 ? Infinity : bodyLength;
    req._read = this.#asked.bind(this, req._read);
  }

  #asked(ownRead: Incoming['_read'], size: number): void {
    // That lifts the hold that its constructor puts on reading ahead.
    ownRead.call(this.#req, size);
    // A client must not be asked for a body only to have it thrown away.
    if (this.body.begun || !this.#req._dumped) this.resume();
  }

  resume(): void {
    if (this.#state !== 'paused') return;
    this.#state = 'reading';
    this.body.read().then(
      (piece) => this.#received(piece),
      (error) => this.#failed(error),
    );
  }

  /** The app hears no more of the body, as when node:http closes after a response. */
  stop(): void {
    this.#state = 'over';
  }

  #received(piece: Buffer | null): void {
    const req = this.#req;
    if (this.#state === 'over' || req.destroyed) return;
    this.#left = piece ? this.#left - piece.length : 0;
    this.#state = this.#left > 0 ? 'paused' : 'over';
    this.#socket.bytesRead += piece?.length ?? 0;
    this.#socket.touch();
    const hasRoom = !piece || req._dumped || req.push(piece);
    if (this.#left === 0) endBody(req, this.#request.exchange.trailers);
    else if (hasRoom) this.resume();
  }

  #failed(error: Error): void {
    if (this.#state === 'over') return;
    const req = this.#req;
    if (CUT_OFF.has(codeOf(error))) {
      this.stop();
      this.#socket.user?.closed(error);
      if (!req._dumped) req.destroy(aborted());
    } else if (req._consuming && !req._dumped) {
      this.stop();
      req.destroy(error);
    } else {
      // This was reading ahead. The app may never ask, and if it does, the read fails again.
      this.#state = 'paused';
    }
  }
}

/** How apps know a request that breaks off. */
export function aborted(): Error {
  return Object.assign(new Error('aborted'), { code: 'ECONNRESET' });
}
