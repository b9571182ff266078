import type { ServerResponse } from 'node:http';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { BehttpError, HTTPError, ignore, toError } from '../../utils/errors.ts';
import { SMALL_BODY } from './app-body.ts';
import { dispatch } from './node-dispatch.ts';
import { AppOutput } from './node-output.ts';
import { aborted, BodyFeed, endBody, type Incoming } from './node-request.ts';
import type { AppSocket, Done, SocketUser, Written } from './node-socket.ts';

/** One request to a hosted server: brings it the body, takes the response, and knows when it ends. */
export class NodeCall implements SocketUser {
  readonly #request: HTTPRequest;
  readonly #socket: AppSocket;
  readonly #req: Incoming;
  readonly #output: AppOutput;
  readonly #feed: BodyFeed | undefined;
  #resolve: (keepAlive: boolean) => void = ignore;
  #reject: (error: Error) => void = ignore;
  #answered = false;

  /** `continues` says that the app has a `checkContinue` listener. */
  constructor(request: HTTPRequest, req: Incoming, continues: boolean) {
    this.#request = request;
    this.#req = req;
    this.#socket = req.socket as AppSocket;
    this.#output = new AppOutput(request, this.#socket, continues);
    if (request.exchange.head.bodyLength !== 0) this.#feed = new BodyFeed(request, req);
  }

  /** Settles when the app is done with the request: with false if it has closed its socket. */
  run(): Promise<boolean> {
    const done = new Promise<boolean>((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    this.#socket.user = this;
    // V8 puts a function that is assigned straight to a property in its old generation, from where
    // this one would keep every request alive until the next full collection.
    const onAbort = (reason: Error): void => this.closed(reason);
    this.#request.exchange.context.onAbort = onAbort;
    try {
      this.#dispatch();
    } catch (error) {
      this.threw(error);
    }
    return done;
  }

  #dispatch(): void {
    const socket = this.#socket;
    const { expectsContinue } = this.#request.exchange.head;
    dispatch(this.#req, this.#feed !== undefined);
    socket._httpMessage?.on('finish', () => this.#finished());
    socket.restartTimer();
    if (!this.#feed) endBody(this.#req);
    else if (!expectsContinue) this.#feed.resume();
  }

  write(writes: Written[], done: Done): void {
    let flushed: Promise<void> | undefined;
    try {
      flushed = this.#output.write(writes);
    } catch (error) {
      this.threw(error);
    }
    if (flushed) flushed.catch((error) => this.threw(error)).then(() => done());
    else done();
  }

  /** The client has left or broken its body off, or the app has failed or destroyed the socket. */
  closed(error: Error | undefined): void {
    const socket = this.#socket;
    if (!error && !this.#answered && this.#isAllWritten(socket._httpMessage)) this.#finished();
    if (socket.user !== this) return;
    this.#release();
    // Without the error, or frameworks would report it a second time.
    socket.destroy();
    if (this.#answered) {
      // node:http has let go of this request, and would leave its reader waiting.
      if (!this.#req.complete && !this.#req._dumped) this.#req.destroy(aborted());
      this.#resolve(false);
    } else {
      const message = 'The app closed the connection before its response was complete.';
      this.#reject(error ?? new BehttpError('BEHTTP_CONNECTION_CLOSED', message));
    }
  }

  threw(error: unknown): void {
    if (this.#socket.user !== this || this.#answered) {
      this.#request.exchange.report(error);
      return;
    }
    // What the client will get, for a tracer or a logger that looks when `res` closes.
    const res = this.#socket._httpMessage;
    if (res && !this.#request.replied)
      res.statusCode = error instanceof HTTPError ? error.status : 500;
    this.closed(toError(error));
  }

  #isAllWritten(res: ServerResponse | null): boolean {
    const socket = this.#socket;
    if (socket.writableLength > 0) return false;
    // Without `res`, it has finished, and one of the app's listeners has heard of that first.
    return !res || res.writableEnded || (socket.writableEnded && this.#output.complete);
  }

  #finished(): void {
    if (this.#socket.user !== this || this.#answered) return;
    try {
      this.#output.end();
    } catch (error) {
      this.threw(error);
      return;
    }
    this.#answered = true;
    const rest = this.#feed && this.#restOfBody(this.#feed);
    if (rest) void rest.then(() => this.#bodyOver());
    else this.#settle();
  }

  /** An app may answer first and read on. Even a body that it ignores ends only when it has. */
  #restOfBody(feed: BodyFeed): Promise<void> | undefined {
    const { reply, head } = this.#request.exchange;
    if (!this.#req._dumped) return feed.body.rest();
    // The listener would rather close the connection than read a large body that was refused.
    const isRefused = reply.status === 413 || (reply.status >= 400 && head.bodyLength > SMALL_BODY);
    if (!feed.body.arrived && (isRefused || !feed.body.begun)) {
      feed.stop();
      return undefined;
    }
    feed.resume();
    return feed.body.rest();
  }

  #bodyOver(): void {
    if (this.#socket.user !== this) return;
    if (this.#feed?.body.arrived) this.#settle();
    else this.closed(undefined);
  }

  #settle(): void {
    this.#release();
    this.#resolve(this.#socket.writable);
  }

  #release(): void {
    this.#socket.user = undefined;
    this.#socket.restartTimer();
    this.#request.exchange.context.onAbort = undefined;
    this.#feed?.body.giveUp();
  }
}
