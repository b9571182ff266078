// http-cache-semantics decides what is stored, fresh and confirmed. It follows RFC 7234, so this
// file puts each question in terms that get the answer of RFC 9111, whose sections are cited.
import type CachePolicy from 'http-cache-semantics';
import { lazy } from '../../utils/lazy.ts';
import { parseHTTPDate } from '../../wire/dates.ts';
import { type Fields, findField } from '../../wire/fields.ts';
import { firstField } from '../request/headers.ts';
import { type Directives, directivesIn, spelled } from './directives.ts';

const library = lazy<typeof CachePolicy>('http-cache-semantics');
/** By default `immutable` would lengthen a reply's life, which RFC 8246 does not allow. */
const OPTIONS = { shared: false, immutableMinTimeToLive: 0 };
/** A status that is stored only if the reply says that it may be. */
const FOUND = 302;

export const PLAIN_REQUEST: CachePolicy.HttpRequest = { headers: {} };

export function policyOf(reply: CachePolicy.HttpResponse, request = PLAIN_REQUEST): CachePolicy {
  return new (library())(request, reply, OPTIONS);
}

export function requestOf(fields: Fields): CachePolicy.HttpRequest {
  return { headers: controlsOf(fields, directivesIn(fields)) };
}

/** Without Vary and Age: see `variantOf` and `timeOf`. */
export function replyOf(
  status: number,
  fields: Fields,
  directives = directivesIn(fields),
): CachePolicy.HttpResponse {
  const hasExpires = findField(fields, 'expires') !== undefined;
  return {
    // §3 lets any status be stored, where the library knows fourteen.
    status: isKnown(status) ? status : FOUND,
    headers: {
      ...controlsOf(fields, translated(directives)),
      date: strictDate(fields, 'date'),
      'last-modified': strictDate(fields, 'last-modified'),
      // §5.3: one that cannot be read lies in the past.
      expires: strictDate(fields, 'expires') ?? (hasExpires ? 'invalid' : undefined),
    },
  };
}

function isKnown(status: number): boolean {
  return policyOf({ status, headers: { 'cache-control': 'public' } }).storable();
}

function controlsOf(fields: Fields, directives: Directives): CachePolicy.Headers {
  return {
    'cache-control': spelled(directives),
    pragma: findField(fields, 'pragma')?.toLowerCase(),
  };
}

function translated(given: Directives): Directives {
  const directives = new Map(given);
  // §5.2.2.2 is about stale replies, but the library would revalidate a fresh one too.
  directives.delete('must-revalidate');
  // §5.2.2.4: with names, it holds back only those headers.
  if (given.get('no-cache')) directives.delete('no-cache');
  // §5.2.2.3, which the library lacks. `isStorable` checks that the status is understood.
  if (given.has('must-understand')) directives.delete('no-store');
  // §3: either lets a private cache store the reply, and the library heeds only the second.
  if (given.has('private')) directives.set('public', '');
  return directives;
}

/** The library uses Date.parse, which takes "3600" for a year and asctime's form for local time. */
function strictDate(fields: Fields, name: string): string | undefined {
  const time = parseHTTPDate(firstField(fields, name));
  return Number.isNaN(time) ? undefined : new Date(time).toISOString();
}
