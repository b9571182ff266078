// How a request changes on its way upstream, and a reply on its way back (RFC 9110 §7.6).

import { isIPv6 } from 'node:net';
import type { HTTPClientResponse } from '../../client/request/response.ts';
import { encodePath, searchOf } from '../../handler/request/path.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { HTTPError } from '../../utils/errors.ts';
import { listMembers } from '../../wire/fields.ts';
import { endToEnd, type Header } from '../gateway.ts';
import type { Upstream } from './upstreams.ts';

export const PSEUDONYM = 'behttp';

/** Written afresh, or never passed. */
const REPLACED =
  /^(?:host|expect|proxy|forwarded|x-forwarded-(?:for|host|proto|port)|x-request-id)$/;
/** What else only a proxy may say. */
const VOUCHED = /^(?:x-forwarded-.*|x-real-ip)$/;
/** These would carry further requests, past every guard in front of this handler. */
const CARRIES_HTTP = /^(?:h2c?|http|tls|spdy)(?:\/|$)/i;

export function hasBody(request: HTTPRequest): boolean {
  return request.exchange.head.bodyLength !== 0;
}

/** The path that the guards saw, spelled so that no upstream finds another in it. */
export function targetFor(request: HTTPRequest, { prefix }: Upstream): string {
  if (request.encodedPath === '*') return '*';
  // Java's servers read `..;` as `..`, and those on Windows read a backslash as a slash.
  if (/[/\\]\.\.(?:[;\\/]|$)/.test(request.path)) {
    const message = 'The path hides a dot segment behind a semicolon or a backslash.';
    throw new HTTPError(400, message, { code: 'BEHTTP_INVALID_PATH' });
  }
  return prefix + request.encodedPath.replaceAll('\\', '%5C') + searchOf(request);
}

/** How many more proxies a TRACE or OPTIONS may pass, if it says. */
export function forwardsLeft(request: HTTPRequest): number | undefined {
  const applies = request.method === 'TRACE' || request.method === 'OPTIONS';
  const given = applies ? request.FindHeader('max-forwards') : undefined;
  if (given === undefined) return undefined;
  if (/^\d+$/.test(given)) return Math.min(Number(given), Number.MAX_SAFE_INTEGER);
  throw new HTTPError(400, 'Max-Forwards must be one whole number.');
}

export function requestHeaders(request: HTTPRequest, preserveHost: boolean): Header[] {
  const left = forwardsLeft(request);
  const trusted = request.exchange.server.trusts(request.peer.remoteAddress);
  const headers = endToEnd(request.rawHeaders).filter(([name]) => {
    // To a CGI-style upstream, X_Forwarded_For is X-Forwarded-For.
    const key = name.toLowerCase().replaceAll('_', '-');
    if (VOUCHED.test(key) && (!trusted || name.includes('_'))) return false;
    return !REPLACED.test(key) && !(key === 'max-forwards' && left !== undefined);
  });
  if (preserveHost && request.host) headers.push(['Host', authorityOf(request)]);
  if (left !== undefined) headers.push(['Max-Forwards', String(left - 1)]);
  // The body is first read, and so asked for, once the upstream has agreed to take it.
  if (request.exchange.head.expectsContinue) headers.push(['Expect', '100-continue']);
  return [...headers, ...upgradeOffer(request), ...provenance(request)];
}

export function replyHeaders(
  request: HTTPRequest,
  response: HTTPClientResponse,
  upstream: Upstream,
): Header[] {
  const headers = endToEnd(response.rawHeaders).map(([name, value]): Header => {
    const isLink = /^(?:content-)?location$/i.test(name);
    return [name, isLink ? publicURL(value, request, upstream) : value];
  });
  const upgrade = response.FindHeader('upgrade');
  // A 426 must name what to upgrade to.
  if (upgrade && (response.status === 101 || response.status === 426)) {
    headers.push(['Upgrade', upgrade], ['Connection', 'upgrade']);
  }
  return [...headers, ['Via', `${response.version} ${PSEUDONYM}`]];
}

function upgradeOffer(request: HTTPRequest): Header[] {
  const asks = listMembers(request.FindHeader('connection')).includes('upgrade');
  if (!asks || request.version !== '1.1' || hasBody(request)) return [];
  const offered = (request.FindHeader('upgrade') ?? '').split(',').map((each) => each.trim());
  const protocols = offered.filter((each) => each && !CARRIES_HTTP.test(each)).join(', ');
  if (protocols === '') return [];
  return [
    ['Connection', 'upgrade'],
    ['Upgrade', protocols],
  ];
}

/** Who asked, and for what. The request's own properties have followed only trusted proxies. */
function provenance(request: HTTPRequest): Header[] {
  const { remoteHost, scheme } = request;
  const client = remoteHost === 'unix' ? 'unknown' : remoteHost;
  const host = request.host && authorityOf(request);
  // RFC 7239 §6: the brackets and colons of IPv6 need quotes.
  const forwarded = [
    `for=${isIPv6(client) ? `"[${client}]"` : client}`,
    host && `host="${host.replace(/["\\]/g, '\\$&')}"`,
    `proto=${scheme}`,
  ];
  const headers: Header[] = [
    ['Via', `${request.version} ${PSEUDONYM}`],
    ['Forwarded', forwarded.filter(Boolean).join(';')],
    ['X-Forwarded-For', client],
    ['X-Forwarded-Host', host],
    ['X-Forwarded-Proto', scheme],
    ['X-Request-Id', request.id],
  ];
  return headers.filter(([, value]) => value !== '');
}

function authorityOf({ host, port, scheme }: HTTPRequest): string {
  return port === (scheme === 'https' ? 443 : 80) ? host : `${host}:${port}`;
}

/** A URL that names the upstream is of no use to a client, which cannot reach that. */
function publicURL(url: string, request: HTTPRequest, { origin, prefix }: Upstream): string {
  const rest = url.slice(origin.length + prefix.length);
  if (!request.host || !url.startsWith(origin + prefix) || !/^(?:[/?#]|$)/.test(rest)) return url;
  const base = encodePath(request.basePath);
  return `${request.scheme}://${authorityOf(request)}${base}${rest}`;
}
