// What each option may be.
import { is, isRecord, type Rules, rule } from '../utils/options.ts';
import { URL_LIKE } from './address.ts';
import {
  ADDITIVE,
  type ClientRequestOptions,
  type HTTPClientOptions,
  PRECONDITIONS,
  RELOAD_MODES,
  type SharedOptions,
} from './options.ts';

export const STREAM = rule(
  'a writable stream or a DataIO',
  (value) => isRecord(value) && ('write' in value || 'Write' in value || 'getWriter' in value),
);
const WORDS = is.listOf(is.string);
const FILTERS = is.listOf(is.either(is.function, is.record));
const CREDENTIALS = is.either(is.record, is.function);
const JAR = rule(
  "a CookieJar of tough-cookie's",
  (value) => isRecord(value) && 'getCookieString' in value && 'setCookie' in value,
);
const BYTE_RANGES = /^(?:\d+-\d*|-\d+)(?:, ?(?:\d+-\d*|-\d+))*$/;

const SHARED_RULES = {
  base: URL_LIKE,
  headers: rule('an object or an array', (value) => typeof value === 'object' && value !== null),
  defaultHeaders: is.boolean,
  accept: is.shape({ types: WORDS, languages: WORDS, charsets: WORDS, encodings: WORDS }),
  referer: URL_LIKE,
  credentials: CREDENTIALS,
  proxy: is.either(URL_LIKE, is.oneOf(false)),
  proxyCredentials: CREDENTIALS,
  followRedirects: is.boolean,
  maxRetry: is.integer(0),
  maxRetryAfter: is.integer(0),
  retries: is.integer(0),
  retryDelay: is.integer(0),
  cookies: is.either(is.boolean, JAR),
  decode: is.boolean,
  expectContinue: is.either(is.boolean, is.limit),
  timeout: is.limit,
  signal: rule('an AbortSignal', (value) => value instanceof AbortSignal),
  limits: is.shape({
    headBytes: is.limit,
    headers: is.limit,
    bodyBytes: is.limit,
    bufferedBytes: is.limit,
  }),
  priority: rule('a number', Number.isFinite),
  cache: is.either(is.boolean, is.path),
  reload: is.oneOf(...RELOAD_MODES),
  offline: is.boolean,
  before: FILTERS,
  after: FILTERS,
  errorStream: STREAM,
  onProgress: is.function,
  onInterim: is.function,
  context: is.anything,
} satisfies Record<keyof SharedOptions, Rules[string]>;

export const REQUEST_RULES = {
  ...SHARED_RULES,
  body: is.anything,
  target: is.string,
  range: rule(
    'byte ranges such as "0-499" or "-500"',
    (value) => typeof value === 'string' && BYTE_RANGES.test(value),
  ),
  preconditions: is.oneOf(...PRECONDITIONS),
  validator: is.record,
  maxForwards: is.integer(0),
  override: is.listOf(is.oneOf(...ADDITIVE)),
} satisfies Record<keyof ClientRequestOptions, Rules[string]>;

export const CLIENT_RULES = {
  ...SHARED_RULES,
  maxConnections: is.either(is.integer(1), is.oneOf(Infinity)),
  pipelining: is.integer(1),
  idleTimeout: is.limit,
  connect: is.function,
  tls: is.record,
  cacheBytes: is.limit,
  rules: is.listOf(is.record),
} satisfies Record<keyof HTTPClientOptions, Rules[string]>;
