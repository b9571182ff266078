// What a client and its requests can be told. These types, the request and the response name one
// another in the public API. Nothing that those two are built on may import any of the three.
import type { Duplex } from 'node:stream';
import type { ConnectionOptions } from 'node:tls';
import type { DataSource } from '../utils/sources.ts';
import type { ClientCredentials } from './request/auth.ts';
import type { ClientCookieJar } from './request/cookies.ts';
import type { ClientHeaders } from './request/headers.ts';
import type { RequestBody } from './request/payload.ts';
import type { HTTPClientRequest } from './request/request.ts';
import type { HTTPClientResponse } from './request/response.ts';
import type { TransferProgress } from './request/transfer.ts';
import type { URLRule } from './rules/rules.ts';

export const PRECONDITIONS = [
  'none',
  'match-this',
  'match-any',
  'dont-match-this',
  'dont-match-any',
] as const;
export const RELOAD_MODES = ['stale', 'never', 'validate', 'end-to-end', 'force'] as const;
export const ADDITIVE = ['headers', 'accept', 'before', 'after'] as const;

export interface ClientLimits {
  /** Default 64 KiB. */
  headBytes: number;
  /** Default 200. */
  headers: number;
  /** Bounds a body before and after decoding. No limit by default. */
  bodyBytes: number;
  /** Bounds what `Bytes()`, `Text()` and `Json()` hold. Default 256 MiB. */
  bufferedBytes: number;
}

/** Options that a client holds as defaults, and that each request may set anew. */
export interface SharedOptions {
  /** What relative URLs are resolved against. */
  base?: string | URL;
  headers?: ClientHeaders;
  /** `false` sends no User-Agent, Accept, Accept-Encoding or guessed Content-Type. */
  defaultHeaders?: boolean;
  /** Items may carry a weight: `{ languages: ['da', 'en;q=0.8'] }`. */
  accept?: Partial<Record<'types' | 'languages' | 'charsets' | 'encodings', readonly string[]>>;
  referer?: string | URL;
  credentials?: ClientCredentials;
  /** A proxy's URL, or `false` for none. By default the environment decides. */
  proxy?: string | URL | false;
  proxyCredentials?: ClientCredentials;
  /** Default true. */
  followRedirects?: boolean;
  /** How many further requests redirects, challenges and filters may cause. Default 6. */
  maxRetry?: number;
  /** The longest Retry-After of a 429 or 503 that is waited out. By default none is. */
  maxRetryAfter?: number;
  /** How often a request that is safe to repeat is tried again after a passing fault. Default 0. */
  retries?: number;
  /** The pause before the first of those, which then doubles. Default 500 ms. */
  retryDelay?: number;
  /** `true` keeps cookies in the client's own jar. Or give a jar of tough-cookie's. Default false. */
  cookies?: boolean | ClientCookieJar;
  /** Whether gzip, deflate and Brotli are asked for and undone. Default true. */
  decode?: boolean;
  /** Holds a body back until the server agrees: `true` for up to a second, or a time. */
  expectContinue?: boolean | number;
  /** The longest wait for a connection, for a reply's head, or for more body. Default 30 s. */
  timeout?: number;
  signal?: AbortSignal;
  limits?: Partial<ClientLimits>;
  /** Higher goes first among requests that wait for a connection. Default 0. */
  priority?: number;
  /** `true` for memory, or a folder. Default false. */
  cache?: boolean | string | URL;
  /** When a cached reply is checked or fetched anew. Default `'stale'`. */
  reload?: (typeof RELOAD_MODES)[number];
  /** Answers from the cache alone. */
  offline?: boolean;
  before?: readonly BeforeFilter[];
  after?: readonly AfterFilter[];
  /** Gets the body of a 4xx or 5xx reply. It is left open. */
  errorStream?: DataSource;
  onProgress?: (progress: TransferProgress, request: HTTPClientRequest) => void;
  /** Hears 1xx replies, such as 103 Early Hints. */
  onInterim?: (response: HTTPClientResponse) => void;
  /** Anything of yours. It becomes `request.context`. */
  context?: unknown;
}

export interface ClientRequestOptions extends SharedOptions {
  body?: RequestBody;
  /** Sent in the request line exactly as given, in place of the URL's path and query. */
  target?: string;
  /** Byte ranges, such as `'0-499'`, `'-500'` or `'0-9,100-'`. */
  range?: string;
  preconditions?: (typeof PRECONDITIONS)[number];
  /** What "this" is in `preconditions`: an earlier response, or its validators. */
  validator?: HTTPClientResponse | { etag?: string; lastModified?: string | Date };
  maxForwards?: number;
  /** These options add to the client's, unless they are named here. */
  override?: readonly (typeof ADDITIVE)[number][];
}

export interface HTTPClientOptions extends SharedOptions {
  /** Per origin. Default 32. */
  maxConnections?: number;
  /** How many idempotent requests one connection may have unanswered. Default 1. */
  pipelining?: number;
  /** How long an unused connection is kept. Default 30 s. */
  idleTimeout?: number;
  /** Supplies the stream to a server or proxy in place of TCP. For https, TLS is put on top. */
  connect?: (to: { host: string; port: number }) => Duplex | Promise<Duplex>;
  /** As for `tls.connect`: `ca`, `cert`, `key`, `servername`, `rejectUnauthorized`… */
  tls?: ConnectionOptions;
  /** Bounds each cache. Default 64 MiB. */
  cacheBytes?: number;
  rules?: readonly URLRule[];
}

// biome-ignore lint/suspicious/noConfusingVoidType: a filter need not have a return statement
type Outcome<Value> = Value | void | Promise<Value | void>;

/** May change the request, or return a response to answer in the server's place. */
export type BeforeFunction = (
  request: HTTPClientRequest,
) => Outcome<HTTPClientResponse | HTTPClientRequest>;

/** May return another response, or `request`, changed or not, to have it sent again. */
export type AfterFunction = (
  response: HTTPClientResponse,
  request: HTTPClientRequest,
) => Outcome<HTTPClientResponse | HTTPClientRequest>;

export interface Scoped<Run> {
  run: Run;
  /** A RegExp, or a URL in which `*` stands for anything. */
  url?: string | RegExp;
  /** Lower runs first. Default 0. */
  order?: number;
}

export type Statuses = { status?: number | readonly number[] };

export type BeforeFilter = BeforeFunction | Scoped<BeforeFunction>;
export type AfterFilter = AfterFunction | (Scoped<AfterFunction> & Statuses);
