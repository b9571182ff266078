// How old a stored reply is, and how long it may be used (RFC 9111 §4.2 and §5, RFC 5861).
import { parseHTTPDate } from '../../wire/dates.ts';
import { type Fields, findField, listMembers } from '../../wire/fields.ts';
import { firstField } from '../request/headers.ts';
import type { Description } from './entry.ts';

/** RFC 9110 §15.1 */
const CACHEABLE_BY_DEFAULT = [200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501];
const DIRECTIVE = /([^\s,="]+)(?:=(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?(?:"[^"]*"|[^,])*/g;

/** A Cache-Control header, by lower-case name. A directive without an argument has `''`. */
export type Directives = ReadonlyMap<string, string>;

export function directivesIn(fields: Fields): Directives {
  const directives = new Map<string, string>();
  const header = findField(fields, 'cache-control')?.toLowerCase() ?? '';
  for (const [, name = '', quoted, plain] of header.matchAll(DIRECTIVE)) {
    const value = quoted ?? plain ?? '';
    // §4.2.1: the first counts. But a no-cache for all headers outweighs one for some.
    if (!directives.has(name) || (name === 'no-cache' && value === '')) directives.set(name, value);
  }
  return directives;
}

/** In milliseconds. NaN, which fails every comparison, unless it is a count of seconds. */
function duration(text: string | undefined): number {
  return /^\d+$/.test(text ?? '') ? Math.min(Number(text), 2 ** 31) * 1000 : Number.NaN;
}

/** §4.2.3: when its age was zero. A reply may be old on arrival, by its Age or by its Date. */
export function timeOf(fields: Fields, askedAt: number): number {
  const age = duration(listMembers(firstField(fields, 'age'))[0]) || 0;
  // A Date is rounded down to the second.
  const byDate = parseHTTPDate(firstField(fields, 'date')) + 999;
  return Math.min(askedAt - age, byDate || Infinity);
}

export function ageOf({ time }: Description): number {
  return Math.max(0, Date.now() - time);
}

/** §4.2.2: whether it may be kept although it does not say for how long. */
export function allowsHeuristics(status: number, directives: Directives): boolean {
  return (
    CACHEABLE_BY_DEFAULT.includes(status) || directives.has('public') || directives.has('private')
  );
}

/** §4.2.1. What is stated but cannot be read, such as `Expires: 0`, has expired. */
function lifetimeOf({ status, fields, time }: Description, directives: Directives): number {
  if (directives.has('max-age')) return duration(directives.get('max-age')) || 0;
  const date = parseHTTPDate(firstField(fields, 'date')) || time;
  const expires = firstField(fields, 'expires');
  if (expires !== undefined) return Math.max(0, parseHTTPDate(expires) - date || 0);
  if (!allowsHeuristics(status, directives) || saysNoCache(fields, directives)) return 0;
  return Math.max(0, (date - parseHTTPDate(firstField(fields, 'last-modified'))) / 10 || 0);
}

/** Pragma counts only where there is no Cache-Control. */
function saysNoCache(fields: Fields, directives: Directives): boolean {
  if (directives.size > 0) return directives.get('no-cache') === '';
  return listMembers(findField(fields, 'pragma')).includes('no-cache');
}

/** What one request may do with one entry without the server's word. */
export class Freshness {
  readonly #reply: Directives;
  readonly #request: Directives;
  readonly #age: number;
  /** How long ago it expired. Negative while it is fresh. */
  readonly #staleness: number;
  readonly #wantsCheck: boolean;

  constructor(entry: Description, requestFields: Fields) {
    this.#reply = directivesIn(entry.fields);
    this.#request = directivesIn(requestFields);
    this.#age = ageOf(entry);
    this.#staleness = this.#age - lifetimeOf(entry, this.#reply);
    this.#wantsCheck = saysNoCache(requestFields, this.#request);
  }

  /** §4.2.4 */
  get mayBeStale(): boolean {
    return !this.#reply.has('must-revalidate') && this.#reply.get('no-cache') !== '';
  }

  get isUsable(): boolean {
    if (this.#reply.get('no-cache') === '' || this.#isRefused) return false;
    if (this.#staleness < 0) return true;
    const maxStale = this.#request.get('max-stale');
    return this.#isStaleWithin(maxStale === '' ? Infinity : duration(maxStale));
  }

  /** A request that bounds the age does not wish for a stale reply (§5.2.1.1). */
  get isUsableWhileRevalidating(): boolean {
    if (this.#isRefused || this.#request.has('max-age')) return false;
    return this.#isStaleWithin(duration(this.#reply.get('stale-while-revalidate')));
  }

  get isUsableAfterError(): boolean {
    const parties = this.#wantsCheck ? [this.#request] : [this.#request, this.#reply];
    return parties.some((each) => this.#isStaleWithin(duration(each.get('stale-if-error'))));
  }

  get #isRefused(): boolean {
    const isTooOld = this.#age >= duration(this.#request.get('max-age'));
    const expiresTooSoon = -this.#staleness < duration(this.#request.get('min-fresh'));
    return this.#wantsCheck || isTooOld || expiresTooSoon;
  }

  #isStaleWithin(limit: number): boolean {
    return this.mayBeStale && this.#staleness <= limit;
  }
}
