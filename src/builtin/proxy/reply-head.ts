// How a reply's headers change on the way back (RFC 9110 §7.6).
import type { HTTPRequest } from '../../handler/request/request.ts';
import { findField, isNamed } from '../../wire/fields.ts';
import { CHUNKED } from '../../wire/http1/head.ts';
import type { ResponseHead } from '../../wire/http1/response-parser.ts';
import { endToEnd, type Header } from '../gateway.ts';
import { PublicPlaces } from './places.ts';
import { PSEUDONYM } from './request-head.ts';
import type { Upstream } from './upstreams.ts';

const NAMES_A_PLACE = /^(?:(?:content-)?location|set-cookie|link|refresh)$/i;
const VIA_1_0: Header = ['Via', `1.0 ${PSEUDONYM}`];
const VIA_1_1: Header = ['Via', `1.1 ${PSEUDONYM}`];

/** All but Content-Length. */
export function replyHeaders(
  head: ResponseHead,
  request: HTTPRequest,
  upstream: Upstream,
): Header[] {
  const headers: Header[] = [];
  let places: PublicPlaces | undefined;
  for (const header of endToEnd(head.fields, head.bodyLength === CHUNKED)) {
    const name = header[0];
    if (NAMES_A_PLACE.test(name)) {
      places ??= new PublicPlaces(request, upstream);
      headers.push([name, places.inHeader(name.toLowerCase(), header[1])]);
    } else if (!isNamed(name, 'content-length')) {
      headers.push(header);
    }
  }
  // A 426 must name what to upgrade to.
  const upgrade = (head.status === 101 || head.status === 426) && findField(head.fields, 'upgrade');
  if (upgrade) headers.push(['Upgrade', upgrade], ['Connection', 'upgrade']);
  headers.push(head.version === '1.0' ? VIA_1_0 : VIA_1_1);
  return headers;
}

/** The Content-Length to pass on. Where no body follows, the parser has not judged it. */
export function lengthHeader({ fields }: ResponseHead): Header[] {
  const length = findField(fields, 'content-length')?.match(/^(\d{1,15})(?:[ \t]*,[ \t]*\1)*$/);
  return length ? [['Content-Length', length[1] as string]] : [];
}
