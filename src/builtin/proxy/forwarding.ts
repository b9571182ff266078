import { notReplayable } from '../../client/failures.ts';
import { isIdempotent } from '../../client/request/message.ts';
import type { HTTPClientResponse } from '../../client/request/response.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import type { DataIO } from '../../utils/data-io.ts';
import { codeOf, HTTPError, ignore, toError } from '../../utils/errors.ts';
import { gatewayError, type Header, relay } from '../gateway.ts';
import { hasBody, targetFor } from './rewriting.ts';
import type { Upstream, Upstreams } from './upstreams.ts';

const UNREACHABLE = ['BEHTTP_CONNECT_FAILED', 'BEHTTP_CONNECT_TIMEOUT', 'BEHTTP_TLS_FAILED'];
const TOO_SLOW = ['BEHTTP_TIMEOUT', 'BEHTTP_CONNECT_TIMEOUT', 'ETIMEDOUT'];

export interface Answer {
  response: HTTPClientResponse;
  upstream: Upstream;
}

/** One request's way to an upstream that answers it. */
export class Forwarding {
  /** Set once the body has begun to leave, and resolves when no more of it will. */
  upload: Promise<void> | undefined;

  readonly #request: HTTPRequest;

  constructor(request: HTTPRequest) {
    this.#request = request;
  }

  /** Tries each upstream at most once, for as long as trying another can do no harm. */
  async send(upstreams: Upstreams, headers: Header[]): Promise<Answer> {
    const request = this.#request;
    const { method, signal } = request;
    const body = hasBody(request) ? (out: DataIO) => this.#sendBody(out) : undefined;
    const candidates = upstreams.inTurn();
    for (;;) {
      const upstream = candidates.shift() as Upstream;
      const options = { target: targetFor(request, upstream), headers, body, signal };
      try {
        const response = await upstreams.client.Request(method, upstream.origin, options);
        upstream.noteReachable(true);
        return { response, upstream };
      } catch (error) {
        if (isAmong(UNREACHABLE, error)) upstream.noteReachable(false);
        if (candidates.length === 0 || !this.#mayRepeat(error)) throw this.explain(error);
        const fields = { err: error, upstream: upstream.origin };
        request.log.warn(fields, 'An upstream failed, so the next is tried');
      }
    }
  }

  /** What to throw for one of HTTPClient's errors. Not all of them are the upstream's fault. */
  explain(thrown: unknown): unknown {
    const { signal } = this.#request;
    const { cause } = toError(thrown);
    if (signal.aborted) return signal.reason;
    if (codeOf(thrown) === 'BEHTTP_UPLOAD_FAILED' && cause instanceof HTTPError) return cause;
    return isAmong(TOO_SLOW, thrown) || isAmong(TOO_SLOW, cause)
      ? gatewayError(504, 'BEHTTP_UPSTREAM_TIMEOUT', thrown)
      : gatewayError(502, 'BEHTTP_UPSTREAM_FAILED', thrown);
  }

  #mayRepeat(error: unknown): boolean {
    if (this.upload || this.#request.signal.aborted) return false;
    if (isAmong(UNREACHABLE, error)) return true;
    // A request that is too slow for one upstream would tie up each of the others in turn.
    return isIdempotent(this.#request.method) && !isAmong(TOO_SLOW, error);
  }

  #sendBody(out: DataIO): Promise<void> {
    if (this.upload) throw notReplayable();
    const sending = relay(this.#request.wholeBody(), out);
    this.upload = sending.catch(ignore);
    return sending;
  }
}

function isAmong(codes: string[], error: unknown): boolean {
  return codes.includes(codeOf(error) ?? '');
}
