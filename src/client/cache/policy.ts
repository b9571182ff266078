// What RFC 9111 lets a private cache store and reuse.
import type CachePolicy from 'http-cache-semantics';
import { lazy } from '../../utils/lazy.ts';
import { type Fields, fieldRecord, findField, listMembers } from '../../wire/fields.ts';
import { withField, without } from '../request/headers.ts';
import type { Message } from '../request/message.ts';
import { type Entry, sha256 } from './entry.ts';

const semantics = lazy<typeof CachePolicy>('http-cache-semantics');
const HOP_BY_HOP = ['connection', 'keep-alive', 'proxy-authenticate', 'transfer-encoding', 'age'];
/** One client may speak for several people, so these count even if Vary does not name them. */
const ALWAYS_VARIED = ['authorization', 'cookie', 'host'];

export function variantOf(request: Fields, reply: Fields, decode: boolean): string {
  const names = [...ALWAYS_VARIED, ...listMembers(findField(reply, 'vary'))];
  return sha256(JSON.stringify([decode, ...names.map((name) => findField(request, name) ?? null)]));
}

export function isStorable(message: Message, status: number, fields: Fields): boolean {
  if (listMembers(findField(fields, 'vary')).includes('*')) return false;
  const reply = { status, headers: headersOf(fields) };
  return new (semantics())(requestOf(message), reply, { shared: false }).storable();
}

/** Whether the entry may answer without asking the server. */
export function isFresh(entry: Entry, message: Message): boolean {
  const headers = headersOf(entry.fields);
  // The variant has been matched already.
  delete headers.vary;
  headers.age = String(ageOf(entry));
  // The library would revalidate a must-revalidate reply even while it is fresh.
  headers['cache-control'] &&= headers['cache-control'].replace('must-revalidate', '');
  const reply = { status: entry.status, headers };
  const policy = new (semantics())({ headers: {} }, reply, { shared: false });
  if (policy.stale() && !mayBeStale(entry)) return false;
  return policy.satisfiesWithoutRevalidation(requestOf(message));
}

/** §4.2.4 */
export function mayBeStale({ fields }: Entry): boolean {
  const directives = listMembers(findField(fields, 'cache-control'));
  return !directives.includes('must-revalidate') && !directives.includes('no-cache');
}

/** In seconds. */
export function ageOf(entry: Entry): number {
  return Math.max(0, Math.floor((Date.now() - entry.time) / 1000));
}

/** §4.2.3: a reply may be old on arrival, by its Age or by its Date. */
export function timeOf(fields: Fields, askedAt: number): number {
  const byAge = askedAt - (Number.parseInt(findField(fields, 'age') ?? '', 10) || 0) * 1000;
  // A Date is rounded down to the second.
  const byDate = Date.parse(findField(fields, 'date') ?? '') + 999;
  return Math.min(askedAt, byAge, byDate || Infinity);
}

/** §3.1. Expires counts from Date, so a reply without one gets ours. */
export function storedFields(fields: Fields): Fields {
  const kept = without(fields, [...HOP_BY_HOP, ...listMembers(findField(fields, 'connection'))]);
  return findField(kept, 'date') ? kept : withField(kept, 'Date', new Date().toUTCString());
}

/** §3.2: a 304 renews the stored headers, but not those that describe the stored bytes. */
export function renewedFields(stored: Fields, notModified: Fields): Fields {
  const news = without(storedFields(notModified), ['content-length', 'content-encoding']);
  return without(stored, Object.keys(fieldRecord(news))).concat(news);
}

export function conditionsFor({ fields }: Entry): Fields {
  const etag = findField(fields, 'etag');
  const date = findField(fields, 'last-modified');
  return [...(etag ? ['If-None-Match', etag] : []), ...(date ? ['If-Modified-Since', date] : [])];
}

/** §4.3.4: a 304 that names another tag is not about this entry. */
export function confirms(entry: Entry, notModified: Fields): boolean {
  const tagIn = (fields: Fields) => findField(fields, 'etag')?.replace(/^W\//, '');
  const tag = tagIn(notModified);
  return tag === undefined || tag === (tagIn(entry.fields) ?? tag);
}

function requestOf({ fields }: Message): CachePolicy.HttpRequest {
  const { 'cache-control': control, pragma } = headersOf(fields);
  return { method: 'GET', headers: { 'cache-control': control, pragma } };
}

/** Directives are case-insensitive, and the library knows them in lower case only. */
function headersOf(fields: Fields): Record<string, string | undefined> {
  const headers = fieldRecord(fields);
  return { ...headers, 'cache-control': headers['cache-control']?.toLowerCase() };
}
