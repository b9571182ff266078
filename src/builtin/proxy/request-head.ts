// How a request's headers change on the way upstream (RFC 9110 §7.6, RFC 7239).
import type { HTTPRequest } from '../../handler/request/request.ts';
import { HTTPError } from '../../utils/errors.ts';
import { type Fields, isNamed } from '../../wire/fields.ts';
import { fieldLine } from '../../wire/http1/serialize.ts';
import {
  endToEnd,
  type Header,
  isFromTrustedProxy,
  OVERRIDES_PATH,
  trailersToPass,
} from '../gateway.ts';

export const PSEUDONYM = 'behttp';

// To a CGI-style upstream, X_Forwarded_For and X.Forwarded.For are X-Forwarded-For. Hence the dots.
/** Written afresh, or never passed. */
const REPLACED =
  /^(?:host|expect|proxy|content.length|transfer.encoding|forwarded|x.forwarded.(?:for|host|proto|port)|x.request.id)$/i;
/** What else only a proxy may say. */
const VOUCHED = /^x.(?:forwarded[^a-z\d].*|real.ip)$/i;
const BODY_METHODS = ['POST', 'PUT', 'PATCH'];

/** Such a protocol would carry further requests, past every guard in front of this handler. */
export function carriesHTTP(protocol: string): boolean {
  return /^(?:h2c?|http|tls|spdy)(?:\/|$)/i.test(protocol);
}

/** How many more proxies a TRACE or OPTIONS may pass, if it says. */
export function forwardsLeft(request: HTTPRequest): number | undefined {
  const applies = request.method === 'TRACE' || request.method === 'OPTIONS';
  const given = applies ? request.FindHeader('max-forwards') : undefined;
  if (given === undefined) return undefined;
  if (/^\d+$/.test(given)) return Math.min(Number(given), Number.MAX_SAFE_INTEGER);
  throw new HTTPError(400, 'Max-Forwards must be one whole number.');
}

/** The protocols that the client may switch to, or nothing. */
export function upgradeOffer(request: HTTPRequest): string {
  const { upgrade, bodyLength } = request.exchange.head;
  if (!upgrade || bodyLength !== 0) return '';
  const offered = (request.FindHeader('upgrade') ?? '').split(',').map((each) => each.trim());
  return offered.filter((each) => each && !carriesHTTP(each)).join(', ');
}

/** All header lines but Host. */
export function headerLines(request: HTTPRequest, offer: string): string {
  const { bodyLength, expectsContinue } = request.exchange.head;
  const left = forwardsLeft(request);
  let lines = '';
  let cookies = '';
  for (const header of endToEnd(request.rawHeaders, bodyLength < 0)) {
    const [name, value] = header;
    if (!mayPass(header, request) || (left !== undefined && isNamed(name, 'max-forwards')))
      continue;
    // HTTP/2 may split this one, and HTTP/1.1 may not (RFC 9113 §8.2.3).
    if (isNamed(name, 'cookie')) cookies += cookies ? `; ${value}` : value;
    else lines += fieldLine(name, value);
  }
  if (cookies) lines += fieldLine('Cookie', cookies);
  if (left !== undefined) lines += `Max-Forwards: ${left - 1}\r\n`;
  // The body is first read, and so asked for, once the upstream has agreed to take it.
  if (expectsContinue) lines += 'Expect: 100-continue\r\n';
  if (offer) lines += `Connection: upgrade\r\n${fieldLine('Upgrade', offer)}`;
  return lines + framingLine(request) + provenance(request);
}

export function requestTrailers(request: HTTPRequest): Fields {
  const { trailers = [], head } = request.exchange;
  const passed = trailersToPass(trailers, head.fields);
  return passed.filter((trailer) => mayPass(trailer, request)).flat();
}

export function authorityOf({ host, port, scheme }: HTTPRequest): string {
  return port === (scheme === 'https' ? 443 : 80) ? host : `${host}:${port}`;
}

function mayPass([name]: Header, request: HTTPRequest): boolean {
  if (REPLACED.test(name)) return false;
  if (!VOUCHED.test(name) && !OVERRIDES_PATH.test(name)) return true;
  return /^[a-z\d-]+$/i.test(name) && isFromTrustedProxy(request);
}

function framingLine(request: HTTPRequest): string {
  const { bodyLength } = request.exchange.head;
  if (bodyLength < 0) return 'Transfer-Encoding: chunked\r\n';
  const isSaid = bodyLength > 0 || request.FindHeader('content-length') !== undefined;
  return isSaid || BODY_METHODS.includes(request.method) ? `Content-Length: ${bodyLength}\r\n` : '';
}

/** Who asked, and for what. The request's own properties have followed only trusted proxies. */
function provenance(request: HTTPRequest): string {
  const { remoteHost, scheme } = request;
  const client = remoteHost === 'unix' || remoteHost === '' ? 'unknown' : remoteHost;
  // RFC 7239 §6: the brackets and colons of IPv6 need quotes, and its zone has no place.
  let forwarded = client.includes(':') ? `for="[${client.replace(/%.*/, '')}]"` : `for=${client}`;
  let hostLine = '';
  if (request.host) {
    const host = authorityOf(request);
    forwarded += `;host="${host.includes('"') ? host.replaceAll('"', '\\"') : host}"`;
    hostLine = fieldLine('X-Forwarded-Host', host);
  }
  return (
    `Via: ${request.version} ${PSEUDONYM}\r\nForwarded: ${forwarded};proto=${scheme}\r\n` +
    `X-Forwarded-For: ${client}\r\n${hostLine}X-Forwarded-Proto: ${scheme}\r\n` +
    `X-Request-Id: ${request.id}\r\n`
  );
}
