import { BehttpError } from '../../utils/errors.ts';
import { findField } from '../../wire/fields.ts';
import { type Address, addressOf, quote } from '../address.ts';
import { firstField, without } from './headers.ts';
import type { Message } from './message.ts';
import type { HTTPClientResponse } from './response.ts';

const REDIRECTS = [301, 302, 303, 307, 308];
const BODY_HEADERS = [
  'content-type',
  'content-length',
  'content-encoding',
  'content-language',
  'content-location',
  'content-range',
  'transfer-encoding',
  'expect',
];
const ORIGIN_HEADERS = ['authorization', 'proxy-authorization', 'cookie', 'host'];

export function isRedirect(status: number): boolean {
  return REDIRECTS.includes(status);
}

/** The request that a redirect asks for (RFC 9110 §15.4), if `response` is one. */
export function redirection(message: Message, response: HTTPClientResponse): Message | undefined {
  const { status } = response;
  const location = isRedirect(status) ? firstField(response.rawHeaders, 'location') : undefined;
  if (location === undefined) return undefined;
  const found = locate(location, response.url, message.address);
  // §10.2.2: a Location without a fragment inherits the request's.
  const address = { ...found, fragment: found.fragment ?? message.address.fragment };
  const { method, fields } = message;
  const becomesGet = status === 303 ? method !== 'HEAD' : status < 303 && method === 'POST';
  if (!becomesGet) return { ...message, address, target: undefined };
  const bare = without(fields, BODY_HEADERS);
  return { method: 'GET', address, target: undefined, fields: bare, payload: undefined };
}

/** Takes off what was meant for the first origin alone. */
export function forOtherOrigin(message: Message): Message {
  const referer = findField(message.fields, 'referer');
  const isDowngrade = !message.address.secure && referer?.startsWith('https:');
  const secrets = isDowngrade ? [...ORIGIN_HEADERS, 'referer'] : ORIGIN_HEADERS;
  return { ...message, fields: without(message.fields, secrets) };
}

function locate(location: string, base: string, from: Address): Address {
  // Servers do send raw UTF-8 here. Escaping byte by byte gives them back just what they sent.
  const escaped = location.replace(
    /[\x80-\xff]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  try {
    return addressOf(escaped, base);
  } catch {
    throw new BehttpError(
      'BEHTTP_BAD_REDIRECT',
      `${from.origin} redirects to ${quote(escaped)}, which is not an http(s) URL. ` +
        'Set followRedirects: false to get the redirect itself.',
    );
  }
}
