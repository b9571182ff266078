import type { Socket } from 'node:net';
import { HTTPHandler } from '../../handler/handler.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { HTTPError } from '../../utils/errors.ts';
import { perOptions } from '../../utils/options.ts';
import { listMembers } from '../../wire/fields.ts';
import { statusHasBody } from '../../wire/http1/response-parser.ts';
import { gatewayError, relay } from '../gateway.ts';
import { checkHandlerOptions } from '../wrapping.ts';
import { type Answer, Forwarding } from './forwarding.ts';
import { DEFAULT_TIMEOUT, type ProxyOptions, RULES } from './options.ts';
import { forwardsLeft, PSEUDONYM, replyHeaders, requestHeaders } from './rewriting.ts';
import { tunnel } from './tunnel.ts';
import { Upstreams } from './upstreams.ts';

/** Each round of a loop holds a connection, so this must stay below the default acceptance count. */
const MAX_PASSES = 10;

const upstreamsOf = perOptions((options: ProxyOptions) => new Upstreams(options));

/**
 * A reverse proxy: passes each request to another server, and its reply back.
 * @example new ProxyHandler({ upstream: ['http://10.0.0.1:3000', 'http://10.0.0.2:3000'] })
 */
export class ProxyHandler<
  Options extends ProxyOptions = ProxyOptions,
> extends HTTPHandler<Options> {
  static {
    this.Register(import.meta.url);
  }
  readonly #upstreams: Upstreams;

  constructor(options: Options) {
    super(options);
    checkHandlerOptions(this, ProxyHandler, RULES);
    this.#upstreams = upstreamsOf(options);
  }

  override ThreadStarted(): void | Promise<void> {
    this.#upstreams.hold();
  }

  override ThreadQuitting(): void | Promise<void> {
    this.#upstreams.release();
  }

  override async MessageReceived(request: HTTPRequest): Promise<void> {
    if (request.method === 'CONNECT') throw new HTTPError(501, 'This is not a forward proxy.');
    if (forwardsLeft(request) === 0) return answerAsLastHop(request);
    checkForLoop(request);
    const { preserveHost = false, timeout = DEFAULT_TIMEOUT } = this.options;
    const forwarding = new Forwarding(request);
    const answer = await forwarding.send(this.#upstreams, requestHeaders(request, preserveHost));
    const { response, upstream } = answer;
    if (!response.socket) return passReply(request, forwarding, answer);
    const headers = replyHeaders(request, response, upstream);
    return tunnel(request, response.socket as Socket, headers, timeout);
  }
}

async function passReply(
  request: HTTPRequest,
  forwarding: Forwarding,
  { response, upstream }: Answer,
): Promise<void> {
  // An upstream may accept a body before it has all of it. Returning would discard the rest.
  const upload = () => response.ok && forwarding.upload;
  try {
    if (!statusHasBody(response.status)) await upload();
    const reply = request.BeginReply(response.status, replyHeaders(request, response, upstream));
    await relay(response.body, reply);
    reply.Close();
    await upload();
  } catch (error) {
    response.body.Close();
    throw forwarding.explain(error);
  }
}

/** RFC 9110 §7.6.2. TRACE is not echoed, since that would show a script its cookies. */
function answerAsLastHop(request: HTTPRequest): void {
  if (request.method === 'TRACE') throw new HTTPError(501, 'This proxy does not echo requests.');
  request.Reply(204);
}

function checkForLoop(request: HTTPRequest): void {
  const hops = listMembers(request.FindHeader('via'));
  if (hops.filter((hop) => hop.endsWith(` ${PSEUDONYM}`)).length < MAX_PASSES) return;
  const problem = `It has passed ${MAX_PASSES} ProxyHandlers. See that "upstream" does not lead back here.`;
  throw gatewayError(508, 'BEHTTP_PROXY_LOOP', problem);
}
