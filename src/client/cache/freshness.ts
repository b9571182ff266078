// How old a stored reply is, and whether it may be used (RFC 9111 §4.2 and §5, RFC 5861).
import type CachePolicy from 'http-cache-semantics';
import { parseHTTPDate } from '../../wire/dates.ts';
import { type Fields, listMembers } from '../../wire/fields.ts';
import { firstField } from '../request/headers.ts';
import { type Directives, directivesIn, secondsIn } from './directives.ts';
import type { Description } from './entry.ts';
import { policyOf, replyOf, requestOf } from './semantics.ts';

/**
 * §4.2.3: when its age was zero. The library goes by Age alone, and misses both the time on the way
 * and a reply that is old by its Date.
 */
export function timeOf(fields: Fields, askedAt: number): number {
  const age = secondsIn(listMembers(firstField(fields, 'age'))[0]) * 1000;
  // A Date is rounded down to the second.
  const byDate = parseHTTPDate(firstField(fields, 'date')) + 999;
  return Math.min(askedAt - age, byDate || Infinity);
}

/** In seconds. Never quite zero, so that a request with `max-age=0` always reaches the server. */
export function ageOf({ time }: Description): number {
  return Math.max(1, Date.now() - time) / 1000;
}

/** What one request may do with one entry without the server's word. */
export class Freshness {
  readonly #entry: Description;
  readonly #request: CachePolicy.HttpRequest;
  readonly #asked: Directives;
  readonly #given: Directives;
  readonly #policy: CachePolicy;

  constructor(entry: Description, requestFields: Fields) {
    this.#entry = entry;
    this.#request = requestOf(requestFields);
    this.#asked = directivesIn(requestFields);
    this.#given = directivesIn(entry.fields);
    this.#policy = this.#policyUnder(this.#given);
  }

  /** §4.2.4. The library lets `max-stale` and the directives of RFC 5861 overrule a reply's word. */
  get mayBeStale(): boolean {
    return !this.#given.has('must-revalidate') && this.#given.get('no-cache') !== '';
  }

  get isUsable(): boolean {
    if (this.#policy.stale() && !this.mayBeStale) return false;
    return this.#policy.satisfiesWithoutRevalidation(this.#request);
  }

  get isUsableWhileRevalidating(): boolean {
    // §5.2.1.1, which the library misses: a request that bounds the age wants no stale reply.
    if (!this.mayBeStale || this.#asked.has('max-age')) return false;
    return this.#policy.evaluateRequest(this.#request).revalidation?.synchronous === false;
  }

  /** The library reads the reply's `stale-if-error` only, and heeds nothing that a request says. */
  get isUsableAfterError(): boolean {
    const { pragma } = this.#request.headers;
    const wantsCheck = this.#asked.has('no-cache') || pragma?.includes('no-cache');
    const parties = wantsCheck ? [this.#asked] : [this.#asked, this.#given];
    return this.mayBeStale && parties.some((each) => this.#outlastsError(each));
  }

  #outlastsError(party: Directives): boolean {
    const limit = party.get('stale-if-error');
    if (limit === undefined) return false;
    const policy = this.#policyUnder(new Map(this.#given).set('stale-if-error', limit));
    return policy.revalidatedPolicy(this.#request, { status: 503, headers: {} }).matches;
  }

  #policyUnder(directives: Directives): CachePolicy {
    const { status, fields } = this.#entry;
    const policy = policyOf(replyOf(status, fields, directives));
    const age = ageOf(this.#entry);
    policy.age = () => age;
    return policy;
  }
}
