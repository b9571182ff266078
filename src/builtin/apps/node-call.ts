import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { BehttpError, ignore, toError } from '../../utils/errors.ts';
import { isPromise } from '../../utils/settle.ts';
import type { NodeListener } from './module.ts';
import type { Classes } from './node-classes.ts';
import { AppOutput } from './node-output.ts';
import { endBody, toIncoming } from './node-request.ts';
import type { AppSocket, Done, SocketUser } from './node-socket.ts';

/** After its reply, how long an app may leave a body half read. node:http allows the same. */
const NEGLECT_MS = 5000;

/** One request to a Node-style app. It does for `req` and `res` what node:http's server would. */
export class NodeCall implements SocketUser {
  readonly #request: HTTPRequest;
  readonly #socket: AppSocket;
  readonly #req: IncomingMessage;
  readonly #res: ServerResponse;
  readonly #output: AppOutput;
  #resolve: () => void = ignore;
  #reject: (error: Error) => void = ignore;
  #answered = false;
  #neglect: NodeJS.Timeout | undefined;

  constructor(request: HTTPRequest, socket: AppSocket, classes: Classes) {
    this.#request = request;
    this.#socket = socket;
    this.#req = toIncoming(request, socket, classes);
    this.#res = new classes.ServerResponse(this.#req);
    this.#output = new AppOutput(request);
  }

  /** Settles when the app is done with the request: with false if it has closed its socket. */
  run(listener: NodeListener): Promise<boolean> {
    const res = this.#res;
    this.#socket.user = this;
    this.#request.exchange.context.onAbort = (reason) => this.closed(reason);
    // The connection is behttp's to keep or close, unless the app says `Connection: close` itself.
    res.shouldKeepAlive = true;
    res.assignSocket(this.#socket as Duplex as Socket);
    res.on('finish', () => this.#finished());
    const done = new Promise<void>((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
      try {
        const result = listener(this.#req, res);
        if (isPromise(result)) result.then(undefined, (error) => this.#threw(error));
      } catch (error) {
        this.#threw(error);
      }
    });
    return done.then(() => this.#socket.writable);
  }

  write(pieces: Buffer[], done: Done): void {
    try {
      const flushed = this.#output.write(pieces);
      if (flushed) flushed.catch((error) => this.#threw(error)).then(() => done());
      else done();
    } catch (error) {
      this.#threw(error);
      done();
    }
  }

  drained(): void {
    const res = this.#res;
    if (res.writableEnded) return;
    if (!Object.hasOwn(res, 'writableNeedDrain')) {
      // Only node:http's server can clear the flag behind this property, so it follows the socket.
      const get = (): boolean => this.#socket.writableNeedDrain;
      Object.defineProperty(res, 'writableNeedDrain', { get });
    }
    res.emit('drain');
  }

  timedOut(): void {
    const socket = this.#socket;
    const heard = [this.#req.emit('timeout', socket), this.#res.emit('timeout', socket)];
    if (!heard.includes(true)) socket.destroy();
  }

  /** The client has left or broken its body off, or the app has failed or destroyed the socket. */
  closed(error: Error | undefined): void {
    const isAllWritten = this.#res.writableEnded && this.#socket.writableLength === 0;
    if (!error && isAllWritten && !this.#answered) {
      this.#finished();
      return;
    }
    this.#release();
    // Without the error, or frameworks would report it a second time.
    this.#socket.destroy();
    this.#req.destroy(Object.assign(new Error('aborted'), { code: 'ECONNRESET' }));
    const message = 'The app closed the connection before its response was complete.';
    this.#reject(error ?? new BehttpError('BEHTTP_CONNECTION_CLOSED', message));
  }

  #threw(error: unknown): void {
    if (this.#socket.user === this) this.closed(asFault(error));
    else this.#request.exchange.report(error);
  }

  #finished(): void {
    const req = this.#req;
    const res = this.#res;
    if (this.#socket.user !== this || this.#answered) return;
    this.#answered = true;
    try {
      this.#output.end();
    } catch (error) {
      this.#threw(error);
      return;
    }
    res.detachSocket(this.#socket as Duplex as Socket);
    process.nextTick(emitClose, res);
    const isReading = req.listenerCount('data') > 0 || req.listenerCount('readable') > 0;
    if (isReading && !req.complete && !req.destroyed) {
      this.#awaitBody();
      return;
    }
    endBody(req);
    if (!isReading) req.resume();
    this.#release();
    this.#resolve();
  }

  /** An app may answer first and read on. Settling would discard the rest of the body. */
  #awaitBody(): void {
    const { exchange } = this.#request;
    let received = -1;
    this.#neglect = setInterval(() => {
      if (exchange.received === received && !exchange.body.starved) this.#req.destroy();
      received = exchange.received;
    }, NEGLECT_MS);
    this.#req.once('close', () => {
      this.#release();
      this.#resolve();
    });
  }

  #release(): void {
    if (this.#socket.user !== this) return;
    this.#socket.user = undefined;
    this.#request.exchange.context.onAbort = undefined;
    if (this.#socket.timeout > 0) this.#socket.setTimeout(0);
    clearInterval(this.#neglect);
  }
}

/** As node:http does it. `stream.finished` looks at both flags. */
function emitClose(res: ServerResponse & { _closed?: boolean }): void {
  res.destroyed = true;
  res._closed = true;
  res.emit('close');
}

/** A response that the parser refuses is the app's fault, where a request would be the client's. */
function asFault(thrown: unknown): Error {
  const error = toError(thrown);
  if (!(error instanceof BehttpError && error.code === 'BEHTTP_MALFORMED_MESSAGE')) return error;
  return new BehttpError(error.code, `The app's response is malformed: ${error.message}`);
}
