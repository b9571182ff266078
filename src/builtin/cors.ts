import { markWrapper } from '../handler/copies.ts';
import { HTTPHandler } from '../handler/handler.ts';
import { addVary, type HTTPResponse } from '../handler/reply/response.ts';
import type { HTTPRequest } from '../handler/request/request.ts';
import { describe, HTTPError } from '../utils/errors.ts';
import { invalidOption, is, perOptions, rule } from '../utils/options.ts';
import { checkHandlerOptions, HANDLER } from './wrapping.ts';

export interface CORSOptions {
  handler: HTTPHandler;
  /** Whose pages may read the replies, such as `https://example.org`. Default `*`: anyone's. */
  origin?: string | RegExp | readonly (string | RegExp)[];
  /** Lets those pages send cookies and passwords. It needs an `origin`. Default false. */
  credentials?: boolean;
  /** Default: whichever a preflight asks for. */
  methods?: readonly string[];
  /** The request headers allowed. Default: whichever a preflight asks for. */
  headers?: readonly string[];
  /** The reply headers that scripts may read, besides the few that they always can. */
  exposedHeaders?: readonly string[];
  /** How long a browser may keep the answer to a preflight. */
  maxAge?: number;
}

const NAMES = is.listOf(
  rule('one name', (value) => typeof value === 'string' && /^[\w!#$%&'*+.^`|~-]+$/.test(value)),
);
const ORIGIN = is.either(
  is.string,
  rule('a RegExp', (value) => value instanceof RegExp),
);
const RULES = {
  handler: HANDLER,
  origin: is.either(ORIGIN, is.listOf(ORIGIN)),
  credentials: is.boolean,
  methods: NAMES,
  headers: NAMES,
  exposedHeaders: NAMES,
  maxAge: is.integer(0),
};
const ALLOW_ORIGIN = 'Access-Control-Allow-Origin';
const ALLOW_CREDENTIALS = 'Access-Control-Allow-Credentials';
const NEVER_EXPOSED = /^(?:set-cookie|access-control-.*)$/i;

/**
 * Lets pages from other origins use a handler. Preflights carry no credentials, so they are
 * answered here, before that handler's authentication.
 */
export class CORSHandler<Options extends CORSOptions = CORSOptions> extends HTTPHandler<Options> {
  static {
    this.Register(import.meta.url);
    markWrapper(this);
  }
  readonly #origins: (string | RegExp)[];

  constructor(options: Options) {
    super(options);
    checkHandlerOptions(this, CORSHandler, RULES);
    this.#origins = originsOf(options);
  }

  override MessageReceived(request: HTTPRequest): unknown {
    const origin = request.FindHeader('origin');
    const allowed = this.#allowedOrigin(origin);
    request.BeforeReply((response) => this.#label(response, allowed));
    const method = request.FindHeader('access-control-request-method');
    if (request.method !== 'OPTIONS' || origin === undefined || method === undefined) {
      return request.PassTo(this.options.handler);
    }
    if (!allowed) throw new HTTPError(403, `The origin ${describe(origin)} is not allowed.`);
    return this.#answerPreflight(request, method);
  }

  #allowedOrigin(origin: string | undefined): string | undefined {
    if (this.#origins.includes('*')) return '*';
    // Unlike `test`, `search` keeps no position in a pattern that has the g flag.
    const covers = (each: string | RegExp): boolean =>
      typeof each === 'string' ? each === origin : origin?.search(each) !== -1;
    return this.#origins.some(covers) ? origin : undefined;
  }

  #answerPreflight(request: HTTPRequest, method: string): void {
    const { methods, headers, maxAge } = this.options;
    request.Reply(204, undefined, {
      'Access-Control-Allow-Methods': listed(methods)?.toUpperCase() ?? method,
      'Access-Control-Allow-Headers':
        listed(headers) ?? request.FindHeader('access-control-request-headers'),
      'Access-Control-Max-Age': maxAge === undefined ? undefined : Math.ceil(maxAge / 1000),
      Vary: 'Access-Control-Request-Method, Access-Control-Request-Headers',
    });
  }

  #label(response: HTTPResponse, allowed: string | undefined): void {
    const { credentials, exposedHeaders } = this.options;
    // A proxied server may have a policy of its own, and browsers refuse a doubled header.
    response.RemoveHeader(ALLOW_ORIGIN).RemoveHeader(ALLOW_CREDENTIALS);
    if (allowed !== '*') addVary(response, 'Origin');
    if (!allowed) return;
    response.AddHeader(ALLOW_ORIGIN, allowed);
    if (credentials) response.AddHeader(ALLOW_CREDENTIALS, 'true');
    const exposed =
      credentials && exposedHeaders?.includes('*') ? namesIn(response) : exposedHeaders;
    response.AddHeader('Access-Control-Expose-Headers', exposed?.join(', '));
  }
}

/** Browsers take `*` for a name where credentials are sent, and never let it cover Authorization. */
function listed(names: readonly string[] | undefined): string | undefined {
  return names?.includes('*') ? undefined : names?.join(', ');
}

function namesIn({ head }: HTTPResponse): string[] {
  const names = head.fields.filter((name, at) => at % 2 === 0 && !NEVER_EXPOSED.test(name));
  return [...new Set([...names, 'Date'])];
}

const originsOf = perOptions(({ origin = '*', credentials }: CORSOptions) => {
  const origins = [origin].flat();
  if (credentials && origins.includes('*')) {
    const problem = '"credentials" for any origin would let every site act as your users';
    throw invalidOption('CORSHandler', `${problem}. List the sites in "origin"`);
  }
  return origins.map((each) => (typeof each === 'string' ? asBrowsersSend(each) : each));
});

function asBrowsersSend(origin: string): string {
  if (origin === '*' || origin === 'null') return origin;
  if (/^[a-z][a-z\d+.-]*:\/\/[^/?#@*,]+\/?$/i.test(origin) && URL.canParse(origin)) {
    const { protocol, host } = new URL(origin);
    return `${protocol}//${host}`;
  }
  const remedy = 'Write it as "https://example.org", or use a RegExp';
  throw invalidOption('CORSHandler', `${describe(origin)} is not an origin. ${remedy}`);
}
