import type { Channel } from 'node:diagnostics_channel';
import { BehttpError, HTTPError, toError } from '../utils/errors.ts';
import { Inbox } from '../utils/inbox.ts';
import { isPromise } from '../utils/settle.ts';
import type { Fields } from '../wire/fields.ts';
import type { RequestHead } from '../wire/message.ts';
import { RequestContext } from './context.ts';
import type { HandlerCopies } from './copies.ts';
import { Reply } from './reply/reply.ts';
import { sendError } from './reply/sending.ts';
import { cleanPath } from './request/path.ts';
import { HTTPRequest } from './request/request.ts';
import type { Server } from './server.ts';
import type { ExchangeStream } from './stream.ts';

/** One request and its reply: runs the handler, and knows when both are done. */
export class Exchange {
  readonly head: RequestHead;
  readonly stream: ExchangeStream;
  readonly copies: HandlerCopies;
  readonly server: Server;
  readonly reply: Reply;
  /** As the innermost handler sees it. */
  request: HTTPRequest | undefined;
  trailers: Fields | undefined;
  /** Body bytes that have arrived. */
  received = 0;
  finished = false;
  /** Where the listener has noted this request, so that it can name it if the worker stalls. */
  slot: number | undefined;

  #body: Inbox | undefined;
  #context: RequestContext | undefined;
  /** The handler, what it passed the request to, and a streaming body: each counts until done. */
  #tasks = 1;
  #passedError: unknown;

  constructor(head: RequestHead, stream: ExchangeStream, copies: HandlerCopies) {
    this.head = head;
    this.stream = stream;
    this.copies = copies;
    this.server = copies.server;
    this.reply = new Reply(head.method, stream);
  }

  get body(): Inbox {
    if (this.#body) return this.#body;
    this.#body = new Inbox(this.stream);
    this.#body.isRequestBody = true;
    if (this.head.bodyLength === 0) this.#body.end();
    return this.#body;
  }

  /** The parts that most requests never need. */
  get context(): RequestContext {
    this.#context ??= new RequestContext(this.head, this.stream.peer, this.server);
    return this.#context;
  }

  get contextIfAny(): RequestContext | undefined {
    return this.#context;
  }

  run(announcements: Channel): void {
    try {
      this.request = new HTTPRequest(this, cleanPath(this.head.resource));
      if (announcements.hasSubscribers) announcements.publish({ request: this.request });
      const result = this.copies.receive(this.request, this);
      if (isPromise(result)) {
        result.then(
          (settled) => this.#returned(settled),
          (error) => this.#threw(error),
        );
      } else {
        this.#returned(result);
      }
    } catch (error) {
      this.#threw(error);
    }
    if (!this.finished) this.reply.commitEachTurn();
  }

  /** Keeps the exchange open until `task` settles, whether or not the handler awaits it. */
  waitFor(task: PromiseLike<unknown>): void {
    this.#tasks++;
    task.then(
      (result) => this.#returned(result),
      (error) => {
        // The handler may yet catch this and reply. What it cannot do is mend a begun reply.
        this.#passedError = error;
        if (this.reply.state === 'open') this.#fail(error);
        this.#taskDone();
      },
    );
  }

  /** The connection has closed. */
  abandon(reason: Error): void {
    this.#body?.fail(reason);
    this.context.abort(reason);
    this.context.stopPump?.(reason);
  }

  /** Logs an error, unless it is the client's doing or a deliberate reply. */
  report(thrown: unknown): void {
    const context = this.#context;
    if (context && (context.explains(thrown) || context.reported === thrown)) return;
    const deliberate = thrown instanceof HTTPError && thrown.status < 500;
    if (deliberate && (this.reply.state !== 'open' || thrown === this.#body?.error)) return;
    this.context.reported = thrown;
    this.context.log.error({ err: toError(thrown) }, 'A request failed');
  }

  #returned(result: unknown): void {
    if (result === false) this.stream.closeConnection();
    this.#taskDone();
  }

  #threw(error: unknown): void {
    this.#fail(error);
    this.#taskDone();
  }

  #fail(error: unknown): void {
    this.report(error);
    if (this.reply.state === 'unsent') {
      sendError(this, error);
    } else if (!(this.reply.bodiless && this.#context?.explains(error))) {
      // The exception is a handler that was stopped from streaming to a HEAD request.
      this.reply.cut();
      this.#context?.stopPump?.(toError(error));
    }
  }

  #taskDone(): void {
    this.#tasks--;
    if (this.#tasks === 0 && this.reply.state === 'unsent') {
      // This may add a task: a filter can turn the error's reply into a stream.
      this.#fail(this.#passedError ?? this.#context?.abortReason ?? noReply());
    }
    if (this.#tasks === 0) this.#finish();
    // With only the pump left, the handlers have settled, and that ends what they were writing.
    else if (this.#tasks === 1) this.#context?.pipe?.Close();
  }

  #finish(): void {
    try {
      this.reply.end();
    } catch (error) {
      this.#fail(error);
    }
    this.finished = true;
    this.reply.commit();
    this.#context?.onFinish?.();
    if (this.#body && !this.#body.complete) this.#body.fail(bodyDiscarded());
    this.stream.finished();
  }
}

function noReply(): Error {
  return new BehttpError(
    'BEHTTP_NO_REPLY',
    'MessageReceived finished without a reply. Call request.Reply, and await any work before it.',
  );
}

function bodyDiscarded(): Error {
  return new BehttpError(
    'BEHTTP_INVALID_STATE',
    'The rest of the body was discarded when MessageReceived settled. Await reading it.',
  );
}
