import type { Writable } from 'node:stream';
import { toBuffer } from '../../utils/bytes.ts';
import type { DataIO } from '../../utils/data-io.ts';
import { HTTPError, ignore } from '../../utils/errors.ts';
import { defer } from '../../utils/turn.ts';
import { type Fields, fieldPairs } from '../../wire/fields.ts';
import type { RequestContext } from '../context.ts';
import {
  defaultType,
  isFetchResponse,
  isStream,
  PLAIN_TEXT,
  type ReplyBody,
  toData,
} from './content.ts';
import { type FilterOwner, ReplyFilters } from './filters.ts';
import { pump } from './pump.ts';
import type { Reply } from './reply.ts';
import { NO_HEADERS, ReplyHead, type ReplyHeaders } from './reply-head.ts';
import { errorResponse, HTTPResponse } from './response.ts';
import { BodySources } from './sources.ts';
import { noBodyWanted, ReplyPipe, ReplyWriter, WritableBody } from './writers.ts';

/** The exchange, as its responder sees it. */
export interface ResponderOwner {
  readonly reply: Reply;
  readonly context: RequestContext;
  readonly finished: boolean;
  report(error: unknown): void;
  /** A stream has been copied into the reply, or `failure` holds what that threw. */
  pumped(failure?: { error: unknown }): void;
}

/**
 * The ways from a handler's call to the Reply, through the filters. It owns each stream that is
 * offered as a body, and releases it however the reply ends.
 */
export class Responder implements FilterOwner {
  /** The request has overrun its deadline, so what its handler says too late is dropped. */
  isOverdue = false;

  readonly #owner: ResponderOwner;
  readonly #reply: Reply;
  #filters: ReplyFilters | undefined;
  #sources: BodySources | undefined;
  /** What BeginReply returned, if filters stand between it and the reply. */
  #pipe: ReplyPipe | undefined;
  /** The stream that is being copied into the reply. */
  #pumping: DataIO | undefined;
  #hasSentError = false;
  #isSilenced = false;

  constructor(owner: ResponderOwner) {
    this.#owner = owner;
    this.#reply = owner.reply;
  }

  get filters(): ReplyFilters {
    this.#filters ??= new ReplyFilters(this);
    return this.#filters;
  }

  get sources(): BodySources {
    this.#sources ??= new BodySources();
    return this.#sources;
  }

  get isHead(): boolean {
    return this.#reply.method === 'HEAD';
  }

  get isPumping(): boolean {
    return this.#pumping !== undefined;
  }

  /** The bytes that the handler has written and the client has not taken. */
  get backlog(): number {
    return this.#reply.stream.backlog + (this.#pipe?.unread.length ?? 0);
  }

  report(error: unknown): void {
    this.#owner.report(error);
  }

  /** A responder for a handler that is too late: it sends nothing, and releases a body at once. */
  silenced(): Responder {
    const { reply, context } = this.#owner;
    const report = (error: unknown): void => this.report(error);
    const responder = new Responder({ reply, context, finished: true, report, pumped: ignore });
    responder.#isSilenced = true;
    return responder;
  }

  /** Whether the reply can still be shaped. It throws if the handler should know that it cannot. */
  isOpen(): boolean {
    if (this.#isSilenced || (this.isOverdue && this.#reply.state !== 'unsent')) return false;
    this.#reply.checkUnsent();
    return true;
  }

  /** Sees to it that `body` is released, whatever becomes of it. */
  hold(body: unknown): void {
    const content = body instanceof HTTPResponse ? body.body : body;
    if (!isStream(content)) return;
    this.sources.hold(content);
    if (this.#owner.finished) this.release();
  }

  /** The same for what a handler has returned, which may be a fetch Response too. */
  holdResult(result: unknown): void {
    this.hold(isFetchResponse(result) ? result.body : result);
  }

  send(status: number, body: ReplyBody, headers?: ReplyHeaders): void {
    if (typeof body === 'object') this.hold(body);
    if (!this.isOpen()) return;
    if (this.#filters) this.sendResponse(new HTTPResponse(status, body, headers));
    else this.#dispatch(status, headers === undefined ? NO_HEADERS : new ReplyHead(headers), body);
  }

  /** A whole reply that another framework has made: its fields are checked, and no type is added. */
  sendChecked(status: number, fields: Fields, content?: string | Uint8Array): void {
    if (this.#filters)
      this.send(status, content === undefined ? null : toBuffer(content), fieldPairs(fields));
    else if (this.isOpen()) this.#reply.send(status, ReplyHead.ofChecked(fields), content);
  }

  sendResponse(response: HTTPResponse): void {
    this.hold(response);
    if (!this.isOpen()) return;
    const { status, head, body } = this.#filters?.apply(response) ?? response;
    this.#dispatch(status, head, body);
  }

  begin(status: number, headers?: ReplyHeaders): DataIO {
    if (!this.isOpen()) return discardedPipe(this.#reply);
    if (!this.#filters) return this.#beginDirect(status, new ReplyHead(headers));
    const pipe = new ReplyPipe(this.#reply);
    const response = this.#filters.apply(new HTTPResponse(status, pipe, headers));
    const isUntouched = response.body === pipe && !pipe.isUsed && !pipe.starved;
    if (isUntouched) return this.#beginDirect(response.status, response.head);
    this.#pipe = pipe;
    this.#dispatch(response.status, response.head, response.body);
    return pipe;
  }

  beginStream(status: number, headers?: ReplyHeaders): Writable {
    const { context } = this.#owner;
    const body = new WritableBody(() => context.abort(noBodyWanted()));
    this.send(status, body, headers);
    return body.writable;
  }

  /** An HTTPError becomes its reply. Anything else is a 500 that reveals nothing. */
  sendError(error: unknown): void {
    const { closed } = this.#reply.stream;
    try {
      if (!closed && !this.#hasSentError) {
        this.#sendFiltered(error);
        return;
      }
    } catch (failure) {
      this.report(failure);
    }
    // A filter or the error itself is at fault, or there is nobody left to answer.
    this.#reply.send(closed ? 499 : 500, NO_HEADERS, 'Internal Server Error\n', PLAIN_TEXT);
  }

  /** Takes back a reply of which nothing has been written. Returns whether none stands. */
  retract(): boolean {
    if (this.#reply.state === 'unsent') {
      // They were meant for another body.
      this.#reply.trailers = undefined;
      return true;
    }
    if (this.#pipe?.isUsed || !this.#reply.retract()) return false;
    this.release();
    this.#pipe = undefined;
    return true;
  }

  cut(): void {
    this.#reply.cut();
    this.release();
  }

  /** The handlers have settled, and that ends what they were writing. */
  endWriting(): void {
    if (this.#pumping) this.#pipe?.Close();
    else this.#reply.end();
  }

  /** Stops reading, and closes every source. */
  release(): void {
    this.#pumping = undefined;
    if (this.#pipe?.discard()) this.#stopWriter();
    this.#sources?.release((error) => this.report(error));
  }

  #sendFiltered(error: unknown): void {
    this.#hasSentError = true;
    const given = errorResponse(error instanceof HTTPError ? error : new HTTPError(500));
    const response = this.#filters?.apply(given, true) ?? given;
    this.#dispatch(response.status, response.head, response.body);
  }

  #beginDirect(status: number, head: ReplyHead): DataIO {
    this.#reply.begin(status, head);
    if (this.#reply.bodiless) this.#stopWriter();
    return new ReplyWriter(this.#reply);
  }

  /** Nothing else would stop a handler that streams for ever to a HEAD request. */
  #stopWriter(): void {
    const owner = this.#owner;
    defer({ atTurnEnd: () => owner.finished || owner.context.abort(noBodyWanted()) });
  }

  #dispatch(status: number, head: ReplyHead, body: ReplyBody): void {
    const reply = this.#reply;
    if (isStream(body)) {
      const source = this.sources.open(body);
      // What a handler writes has its head at once. A source that fails at once has none.
      reply.begin(status, head, this.#pipe === undefined);
      if (reply.bodiless) reply.endEmpty();
      else this.#pump(source);
    } else {
      const data = toData(body);
      reply.send(status, head, data, defaultType(body, data));
    }
    if (this.#sources && !this.#pumping) this.release();
  }

  #pump(source: DataIO): void {
    this.#pumping = source;
    const wanted = (): boolean => this.#pumping === source;
    const done = (failure?: { error: unknown }): void => {
      if (!wanted()) return;
      if (!failure) this.release();
      this.#owner.pumped(failure);
    };
    pump(source, this.#reply, wanted).then(
      () => done(),
      (error) => done({ error }),
    );
  }
}

function discardedPipe(reply: Reply): DataIO {
  const pipe = new ReplyPipe(reply);
  pipe.discard();
  return pipe;
}
