import { resolve } from 'node:path';
import { unescape as percentDecode } from 'node:querystring';
import { fileURLToPath } from 'node:url';
import { BehttpError } from '../utils/errors.ts';
import { checkArgument, rule } from '../utils/options.ts';
import type { Credentials } from '../utils/passwords.ts';

export const URL_LIKE = rule('a URL', (value) => typeof value === 'string' || value instanceof URL);

/** An http(s) URL, taken apart once. */
export interface Address {
  /** Without user, password and fragment. */
  readonly href: string;
  readonly origin: string;
  readonly secure: boolean;
  /** The value of a Host header. */
  readonly authority: string;
  /** A name, or an address without brackets. */
  readonly host: string;
  readonly port: number;
  /** The path and query. */
  readonly target: string;
  /** Without its `#`. */
  readonly fragment: string | undefined;
  readonly credentials: Credentials | undefined;
}

/** A path, and perhaps a query, that a URL parser would leave as they are. */
const PLAIN_TARGET =
  /^(?:\/[\w~!$&()*+,;=:@-][\w.~!$&()*+,;=:@-]*)*\/?(?:\?[\w.~!$&()*+,;=:@%/-]+)?$/;

let latestBase: { text: string; address: Address } | undefined;

export function addressOf(given: string | URL, base?: string | URL): Address {
  const isPlain = typeof given === 'string' && given[0] === '/' && PLAIN_TARGET.test(given);
  if (!isPlain || base === undefined) return parseAddress(given, base);
  // Parsing would be a tenth of a request's cost, and only the target differs from the last time.
  const text = String(base);
  if (latestBase?.text !== text) latestBase = { text, address: parseAddress(given, base) };
  const { address } = latestBase;
  return { ...address, href: address.origin + given, target: given };
}

function parseAddress(given: string | URL, base?: string | URL): Address {
  const url = parseURL(given, base);
  const { protocol, origin, hostname, port } = url;
  const secure = protocol === 'https:';
  if (!secure && protocol !== 'http:') {
    throw invalidURL(`${quote(given)} is not an http(s) URL. Begin it with http:// or https://.`);
  }
  const target = url.pathname + url.search;
  return {
    href: origin + target,
    origin,
    secure,
    authority: url.host,
    host: bareHost(hostname),
    port: port === '' ? (secure ? 443 : 80) : Number(port),
    target,
    fragment: url.href.includes('#') ? url.hash.slice(1) : undefined,
    credentials: credentialsIn(url),
  };
}

export function parseURL(given: string | URL, base?: string | URL): URL {
  checkArgument('The URL', given, URL_LIKE);
  try {
    return new URL(given, base);
  } catch {
    if (base !== undefined && !URL.canParse(String(base))) {
      throw invalidURL(`The base ${quote(base)} is not a URL. Begin it with http:// or https://.`);
    }
    const remedy = String(given).includes('://')
      ? 'Check its host and port'
      : 'Begin it with http:// or https://, or set the option "base"';
    throw invalidURL(`${quote(given)} is not a valid URL. ${remedy}.`);
  }
}

export function bareHost(hostname: string): string {
  return hostname.startsWith('[') ? hostname.slice(1, -1) : hostname;
}

export function credentialsIn({ username, password }: URL): Credentials | undefined {
  if (username === '' && password === '') return undefined;
  return { user: percentDecode(username), pass: percentDecode(password) };
}

/** A URL for a message, which may end up in a log: without its user and password. */
export function quote(url: string | URL): string {
  const text = String(url).replace(/^([^/]*\/\/)?[^/]*@/, '$1');
  return JSON.stringify(text.length > 200 ? `${text.slice(0, 200)}…` : text);
}

function invalidURL(message: string): BehttpError {
  return new BehttpError('BEHTTP_INVALID_URL', message);
}

export function pathOf(path: string | URL): string {
  if (typeof path === 'string' && !path.startsWith('file://')) return resolve(path);
  try {
    return fileURLToPath(path);
  } catch (cause) {
    const message = `${quote(path)} is not a file on this machine. Give a path or a file:/// URL.`;
    throw new BehttpError('BEHTTP_INVALID_URL', message, { cause });
  }
}
