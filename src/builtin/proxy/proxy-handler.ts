import { authenticateAlias } from '../../handler/aliases.ts';
import { HTTPHandler } from '../../handler/handler.ts';
import { takesForeignPaths } from '../../handler/request/foreign-paths.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { HTTPError } from '../../utils/errors.ts';
import { perOptions } from '../../utils/options.ts';
import { listMembers } from '../../wire/fields.ts';
import { gatewayError } from '../gateway.ts';
import { checkHandlerOptions } from '../wrapping.ts';
import { Forwarding } from './forwarding.ts';
import { Login } from './login.ts';
import { type ProxyOptions, RULES } from './options.ts';
import { forwardsLeft, PSEUDONYM } from './request-head.ts';
import { otherReading } from './target.ts';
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
    takesForeignPaths(this);
  }
  readonly #upstreams: Upstreams;
  readonly #login = new Login();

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

  override ConnectionClosed(_error?: Error): void | Promise<void> {
    this.#login.end();
  }

  override async MessageReceived(request: HTTPRequest): Promise<void> {
    if (request.method === 'CONNECT') throw new HTTPError(501, 'This is not a forward proxy.');
    if (forwardsLeft(request) === 0) return answerAsLastHop(request);
    checkForLoop(request);
    const alias = otherReading(request.path);
    if (alias) await authenticateAlias(this, request, alias);
    const login = this.#login.covers(request) ? this.#login : undefined;
    const upstreams = this.#upstreams.inTurn();
    const forwarding = new Forwarding(request, this.options.preserveHost ?? false, login);
    await forwarding.run(login?.order(upstreams) ?? upstreams);
  }
}

/** RFC 9110 §7.6.2. TRACE is not echoed, since that would show a script its cookies. */
function answerAsLastHop(request: HTTPRequest): void {
  if (request.method === 'TRACE') throw new HTTPError(501, 'This proxy does not echo requests.');
  request.Reply(204);
}

function checkForLoop(request: HTTPRequest): void {
  const via = request.FindHeader('via');
  if (via === undefined) return;
  const hops = listMembers(via);
  if (hops.filter((hop) => hop.endsWith(` ${PSEUDONYM}`)).length < MAX_PASSES) return;
  const problem = `It has passed ${MAX_PASSES} ProxyHandlers. See that "upstream" does not lead back here.`;
  throw gatewayError(508, 'BEHTTP_PROXY_LOOP', problem);
}
