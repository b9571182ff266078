import { isIdempotent } from '../../client/request/message.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import type { DataIO } from '../../utils/data-io.ts';
import { codeOf, toError } from '../../utils/errors.ts';
import type { Fields } from '../../wire/fields.ts';
import type { ResponseHead } from '../../wire/http1/response-parser.ts';
import { requestLine } from '../../wire/http1/serialize.ts';
import { gatewayError } from '../gateway.ts';
import { type Outbound, UpstreamCall } from './call.ts';
import type { Login } from './login.ts';
import { replyHeaders } from './reply-head.ts';
import { passReply, passWholeReply } from './replying.ts';
import { authorityOf, headerLines, requestTrailers, upgradeOffer } from './request-head.ts';
import { targetFor } from './target.ts';
import type { Upstream } from './upstreams.ts';

const UNREACHABLE = ['BEHTTP_CONNECT_FAILED', 'BEHTTP_CONNECT_TIMEOUT', 'BEHTTP_TLS_FAILED'];
const TOO_SLOW = ['BEHTTP_TIMEOUT', 'BEHTTP_CONNECT_TIMEOUT', 'ETIMEDOUT'];
/** Interim replies do not wait for the client to read, so only this much of them is passed on. */
const INTERIM_BYTES = 256 * 1024;

/** One request's way to an upstream that answers it, and the reply's way back. */
export class Forwarding implements Outbound {
  readonly method: string;
  readonly body: DataIO | undefined;
  readonly bodyLength: number;
  readonly expectsContinue: boolean;
  readonly upgrades: boolean;

  readonly #request: HTTPRequest;
  readonly #host: string | undefined;
  readonly #lines: string;
  /** Given if the request must not share a connection with other clients. */
  readonly #login: Login | undefined;
  #upstream!: Upstream;
  #call!: UpstreamCall;
  #interimBytes = 0;

  constructor(request: HTTPRequest, preserveHost: boolean, login: Login | undefined) {
    const { head } = request.exchange;
    const offer = upgradeOffer(request);
    this.method = request.method;
    this.body = head.bodyLength === 0 ? undefined : request.wholeBody();
    this.bodyLength = head.bodyLength;
    this.expectsContinue = head.expectsContinue;
    this.upgrades = offer !== '';
    this.#request = request;
    this.#host = preserveHost && request.host ? authorityOf(request) : undefined;
    this.#lines = headerLines(request, offer);
    this.#login = login;
  }

  /** Tries the upstreams in order, for as long as trying another can do no harm. */
  async run(upstreams: readonly Upstream[]): Promise<void> {
    const request = this.#request;
    const { context } = request.exchange;
    if (context.abortReason) throw context.abortReason;
    // Assigned at once, V8 would put the function in old space, and keep the request with it.
    const abort = (reason: Error): void => this.#call.abort(reason);
    context.onAbort = abort;
    let index = 0;
    this.#send(upstreams[index] as Upstream, false);
    for (;;) {
      try {
        await this.#call.answered;
        break;
      } catch (error) {
        if (this.#metStaleConnection(error)) this.#send(this.#upstream, true);
        else this.#sendElsewhere(upstreams[++index], error);
      }
    }
    const call = this.#call;
    this.#upstream.noteReachable(true);
    try {
      const headers = replyHeaders(call.head as ResponseHead, request, this.#upstream);
      if (passWholeReply(request, call, headers)) return;
      await passReply(request, call, headers);
    } catch (error) {
      throw error === call.body.error ? this.#explain(error) : error;
    } finally {
      call.abort();
      this.#login?.answered(request, call.head?.status);
    }
  }

  trailers(): Fields {
    return requestTrailers(this.#request);
  }

  interim(head: ResponseHead): void {
    const fields = replyHeaders(head, this.#request, this.#upstream).flat();
    this.#interimBytes += fields.join(': ').length;
    if (this.#interimBytes > INTERIM_BYTES) return;
    this.#request.exchange.reply.interim(head.status, fields);
  }

  #send(upstream: Upstream, afresh: boolean): void {
    const line = requestLine(this.method, targetFor(this.#request, upstream));
    const text = `${line}Host: ${this.#host ?? upstream.address.authority}\r\n${this.#lines}\r\n`;
    const pool = this.#login?.poolFor(upstream) ?? upstream.pool;
    this.#upstream = upstream;
    this.#call = new UpstreamCall(this, text, afresh ? pool.open() : pool.take());
  }

  #sendElsewhere(next: Upstream | undefined, error: unknown): void {
    const failed = this.#upstream;
    if (isAmong(UNREACHABLE, error)) failed.noteReachable(false);
    if (next === undefined || !this.#mayRepeat(error)) throw this.#explain(error);
    const fields = { err: error, upstream: failed.origin };
    this.#request.log.warn(fields, 'An upstream failed, so the next is tried');
    this.#send(next, false);
  }

  /** An upstream may close a kept connection just as a request sets out (RFC 9112 §9.3.1). */
  #metStaleConnection(error: unknown): boolean {
    const { connection, heard } = this.#call;
    return connection.served > 0 && !heard && this.#mayRepeat(error);
  }

  #mayRepeat(error: unknown): boolean {
    if (this.#call.upload?.begun || this.#request.exchange.context.abortReason) return false;
    if (isAmong(UNREACHABLE, error)) return true;
    // A request that is too slow for one upstream would tie up each of the others in turn.
    return isIdempotent(this.method) && !isAmong(TOO_SLOW, error);
  }

  /** What to throw for a failed call. Not every failure is the upstream's fault. */
  #explain(error: unknown): unknown {
    const ours = this.#request.exchange.context.abortReason ?? this.#call.upload?.failure;
    if (ours) return ours;
    return isAmong(TOO_SLOW, error) || isAmong(TOO_SLOW, toError(error).cause)
      ? gatewayError(504, 'BEHTTP_UPSTREAM_TIMEOUT', error)
      : gatewayError(502, 'BEHTTP_UPSTREAM_FAILED', error);
  }
}

function isAmong(codes: string[], error: unknown): boolean {
  return codes.includes(codeOf(error) ?? '');
}
