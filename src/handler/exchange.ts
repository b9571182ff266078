import type { Channel } from 'node:diagnostics_channel';
import { BehttpError, HTTPError, toError } from '../utils/errors.ts';
import { isPromise } from '../utils/settle.ts';
import type { Fields } from '../wire/fields.ts';
import type { RequestHead } from '../wire/message.ts';
import { RequestContext } from './context.ts';
import type { HandlerCopies } from './copies.ts';
import { Reply } from './reply/reply.ts';
import { Responder, type ResponderOwner } from './reply/responder.ts';
import { IncomingBody } from './request/incoming-body.ts';
import { cleanPath } from './request/path.ts';
import { HTTPRequest } from './request/request.ts';
import { isSilenced } from './routes/deadline.ts';
import type { Server } from './server.ts';
import type { ExchangeStream } from './stream.ts';

/** One request and its reply: runs the handler, and knows when both are done. */
export class Exchange implements ResponderOwner {
  readonly head: RequestHead;
  readonly stream: ExchangeStream;
  readonly copies: HandlerCopies;
  readonly server: Server;
  readonly reply: Reply;
  readonly responder: Responder;
  /** As the innermost handler sees it. */
  request: HTTPRequest | undefined;
  /** Why the request is refused unread. Only the built-in wrappers see it, to shape the refusal. */
  refusal: Error | undefined;
  finished = false;
  /** Where the listener has noted this request, so that it can name it if the worker stalls. */
  slot: number | undefined;

  #body: IncomingBody | undefined;
  #context: RequestContext | undefined;
  /** The handler, and those that it passed the request to: each counts until it has settled. */
  #handlers = 1;
  #passedError: unknown;

  constructor(head: RequestHead, stream: ExchangeStream, copies: HandlerCopies) {
    this.head = head;
    this.stream = stream;
    this.copies = copies;
    this.server = copies.server;
    this.reply = new Reply(head.method, stream);
    this.responder = new Responder(this);
  }

  get body(): IncomingBody {
    if (this.#body) return this.#body;
    this.#body = new IncomingBody(this.stream);
    if (this.head.bodyLength === 0) this.#body.end();
    return this.#body;
  }

  get received(): number {
    return this.#body?.received ?? 0;
  }

  get trailers(): Fields | undefined {
    return this.#body?.trailers;
  }

  /** The parts that most requests never need. */
  get context(): RequestContext {
    this.#context ??= new RequestContext(this.head, this.stream.peer, this.server);
    return this.#context;
  }

  get contextIfAny(): RequestContext | undefined {
    return this.#context;
  }

  /** Call it before `run`, for a request whose body is too large. */
  refuse(error: Error): void {
    this.refusal = error;
    this.body.fail(error);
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
  waitFor(task: PromiseLike<unknown>, passer?: HTTPRequest): void {
    this.#handlers++;
    task.then(
      (result) => this.#returned(result),
      (error) => {
        // The handler may yet catch this and reply. What it cannot do is mend a begun reply.
        this.#passedError = error;
        const hasBegun = this.reply.state === 'open' && !isSilenced(passer);
        if (hasBegun && !this.responder.retract()) this.#fail(error);
        this.#handlerDone();
      },
    );
  }

  /** A guard or hook has had its turn. If it read the body, the next reader starts afresh. */
  handBodyOn(): void {
    this.#body?.handOn();
  }

  /** A route has passed its deadline. Its handler cannot be stopped, so the exchange outlives it. */
  overrun(error: Error, work: Promise<unknown>): void {
    this.context.log.warn({ err: error }, 'A request overran its deadline');
    this.responder.isOverdue = true;
    this.stream.handlerFailed();
    // The route hears of it last, or it could end its reply as if that were whole.
    this.context.abortReason ??= error;
    if (this.reply.state === 'open' && !this.responder.retract()) this.responder.cut();
    this.context.abort(error);
    this.waitFor(work.catch((thrown) => this.report(thrown)));
  }

  pumped(failure?: { error: unknown }): void {
    if (failure) this.#fail(failure.error);
    this.#advance();
  }

  /** The client is gone. */
  abandon(reason: Error): void {
    this.#body?.fail(reason);
    this.context.abort(reason);
    if (!this.responder.isPumping) return;
    this.responder.cut();
    queueMicrotask(() => this.#advance());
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
    else if (result !== undefined && this.reply.state === 'unsent')
      this.responder.holdResult(result);
    this.#handlerDone();
  }

  #threw(error: unknown): void {
    this.#fail(error);
    this.#handlerDone();
  }

  #fail(error: unknown): void {
    const { reply, responder } = this;
    // A handler that was stopped from writing a body that nobody wants has done no wrong.
    const isWhole = reply.state === 'complete' || (reply.state === 'open' && reply.bodiless);
    if (isWhole && this.#context?.explains(error)) return;
    const canAnswer = responder.retract();
    this.report(error);
    if (canAnswer) responder.sendError(error);
    else responder.cut();
    this.#context?.onFailure?.();
  }

  #handlerDone(): void {
    this.#handlers--;
    this.#advance();
  }

  #advance(): void {
    if (this.#handlers > 0 || this.finished) return;
    if (this.reply.state === 'unsent') {
      this.#fail(this.#passedError ?? this.#context?.abortReason ?? noReply());
    }
    try {
      this.responder.endWriting();
    } catch (error) {
      this.#fail(error);
    }
    if (!this.responder.isPumping) this.#finish();
  }

  #finish(): void {
    this.finished = true;
    this.reply.commit();
    this.responder.release();
    this.#context?.finish();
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
