// Answers from the cache if it may, and from the server if not, and keeps the cache up to date.
import { BehttpError, codeOf, ignore } from '../../utils/errors.ts';
import { findField } from '../../wire/fields.ts';
import { quote } from '../address.ts';
import type { SharedOptions } from '../options.ts';
import { type Message, SAFE_METHODS } from '../request/message.ts';
import { isRedirect } from '../request/redirects.ts';
import { HTTPClientResponse } from '../request/response.ts';
import { Transfer } from '../request/transfer.ts';
import { CachedURL } from './cached-url.ts';
import { directivesIn } from './directives.ts';
import type { Entry } from './entry.ts';
import { Freshness } from './freshness.ts';
import * as policy from './policy.ts';
import { replay, reuse } from './replay.ts';
import type { Variants } from './variants.ts';

/** The way to the server. */
export interface Origin {
  readonly transfer: Transfer;
  send(message: Message): Promise<HTTPClientResponse>;
  decode(response: HTTPClientResponse): HTTPClientResponse;
  pause(delay: number, work: Promise<unknown>): Promise<void>;
  for(transfer: Transfer): Origin;
}

export interface CacheSettings {
  readonly timeout: number;
  readonly limits: { readonly bodyBytes: number; readonly bufferedBytes: number };
  readonly options: Pick<SharedOptions, 'reload' | 'offline' | 'decode' | 'followRedirects'>;
}

/** A request with one of these wants the server's own word. */
const BYPASSING = [
  'upgrade',
  'if-match',
  'if-none-match',
  'if-modified-since',
  'if-unmodified-since',
  'if-range',
];
/** RFC 5861 §4 */
const SERVER_ERRORS = [500, 502, 503, 504];
const NETWORK_ERRORS = /CONNECT|TIMEOUT|INCOMPLETE|MALFORMED|TUNNEL/;
/** How long a redirect is held up so that it can be stored. */
const REDIRECT_BODY_WAIT = 1000;

/** One message's way through the cache. */
export class CacheLookup {
  readonly #variants: Variants | undefined;
  readonly #settings: CacheSettings;
  readonly #origin: Origin;
  readonly #message: Message;
  readonly #stored: CachedURL;

  constructor(
    variants: Variants | undefined,
    settings: CacheSettings,
    origin: Origin,
    message: Message,
  ) {
    this.#variants = variants;
    this.#settings = settings;
    this.#origin = origin;
    this.#message = message;
    const decode = settings.options.decode !== false;
    const wait = (work: Promise<unknown>) => origin.pause(settings.timeout, work);
    this.#stored = new CachedURL({ variants, transfer: origin.transfer, decode, wait }, message);
  }

  /** `isRepeat`: the last reply was not accepted, so a stored error is not what is wanted. */
  async answer(isRepeat: boolean): Promise<HTTPClientResponse> {
    const message = this.#message;
    const { reload, offline } = this.#settings.options;
    const isPlain = isPlainRead(message);
    const found = isPlain && reload !== 'force' ? await this.#stored.find() : undefined;
    const fits = found && found.body.length <= this.#settings.limits.bodyBytes;
    const entry = fits && !(isRepeat && !offline && found.status >= 400) ? found : undefined;
    const hit = entry && this.#withoutAsking(entry);
    if (hit) return hit;
    if (offline) throw this.#notCached(entry);
    // RFC 9111 §5.2.1.7
    if (this.#variants && directivesIn(message.fields).has('only-if-cached'))
      return new HTTPClientResponse(504);
    if (!isPlain) return this.#passOn();
    try {
      const response = await (isWholeGet(message) ? this.#refresh(entry) : this.#askInPart(entry));
      const fallback = SERVER_ERRORS.includes(response.status) && this.#afterError(entry);
      if (fallback) response.body.Close();
      return fallback || response;
    } catch (error) {
      const isOutage = !this.#origin.transfer.killed && NETWORK_ERRORS.test(codeOf(error) ?? '');
      const fallback = isOutage && this.#afterError(entry);
      if (fallback) return fallback;
      throw error;
    }
  }

  #withoutAsking(entry: Entry): HTTPClientResponse | undefined {
    const message = this.#message;
    const { reload = 'stale', offline } = this.#settings.options;
    const freshness = new Freshness(entry, message.fields);
    const takesStale = offline || reload === 'never';
    if (!takesStale && reload !== 'stale') return undefined;
    if (freshness.isUsable || (takesStale && freshness.mayBeStale)) return reuse(entry, message);
    if (!isWholeGet(message) || !freshness.isUsableWhileRevalidating) return undefined;
    // The reader is free to change the bytes that it gets.
    this.#revalidateLater({ ...entry, body: Buffer.from(entry.body) });
    return reuse(entry, message);
  }

  #afterError(entry: Entry | undefined): HTTPClientResponse | undefined {
    if (!entry || (this.#settings.options.reload ?? 'stale') !== 'stale') return undefined;
    const { isUsableAfterError } = new Freshness(entry, this.#message.fields);
    return isUsableAfterError ? reuse(entry, this.#message) : undefined;
  }

  /** RFC 5861 §3. Whoever asked has their answer, so a failure is for the next request to meet. */
  #revalidateLater(entry: Entry): void {
    const { revalidating } = this.#variants as Variants;
    const key = `${entry.variant} ${entry.url}`;
    if (revalidating.has(key)) return;
    revalidating.add(key);
    const origin = this.#origin.for(new Transfer());
    const lookup = new CacheLookup(this.#variants, this.#settings, origin, this.#message);
    const readToEnd = async ({ body }: HTTPClientResponse) => {
      let room = this.#stored.maxBytes;
      for await (const piece of body) if ((room -= piece.length) < 0) break;
    };
    void lookup
      .#refresh(entry)
      .then(readToEnd)
      .catch(ignore)
      .finally(() => revalidating.delete(key));
  }

  async #refresh(entry: Entry | undefined): Promise<HTTPClientResponse> {
    const conditions = entry ? policy.conditionsFor(entry) : [];
    await this.#stored.beginAsking();
    const response = await this.#send(conditions);
    const { status, rawHeaders } = response;
    if (entry && status === 304 && conditions.length > 0) {
      if (!policy.confirms(entry, rawHeaders)) return this.#refresh(undefined);
      return replay(await this.#stored.renew(entry, rawHeaders), this.#message);
    }
    // An error must not push out the entry that is there to stand in for it.
    if (SERVER_ERRORS.includes(status) && this.#afterError(entry)) return response;
    return this.#keep(response);
  }

  async #keep(response: HTTPClientResponse): Promise<HTTPClientResponse> {
    const { status } = response;
    // The old entry is out of date now, whether or not the new reply is read to its end.
    if (status < 400 || status === 404 || status === 410) await this.#stored.drop();
    const awaitsReader = await this.#stored.record(response);
    if (awaitsReader && isRedirect(status) && this.#settings.options.followRedirects !== false) {
      // Nobody else will read it.
      response.bufferedBytes = this.#settings.limits.bufferedBytes;
      await this.#origin.pause(REDIRECT_BODY_WAIT, response.Bytes());
    }
    return response;
  }

  /** A HEAD or a range. Its reply can show that the entry is good or outdated (§4.3.5). */
  async #askInPart(entry: Entry | undefined): Promise<HTTPClientResponse> {
    await this.#stored.beginAsking();
    const response = await this.#send();
    const { status, rawHeaders } = response;
    if (status === 200 && this.#message.method === 'GET') return this.#keep(response);
    if (entry === undefined || (status !== 200 && status !== 206)) return response;
    if (entry.status !== 200 || !policy.agrees(entry, status, rawHeaders))
      await this.#stored.drop();
    else if (status === 200 && policy.hasValidator(rawHeaders))
      await this.#stored.renew(entry, rawHeaders);
    return response;
  }

  /** RFC 9111 §4.4 */
  async #passOn(): Promise<HTTPClientResponse> {
    const { method, address, target } = this.#message;
    const response = await this.#send();
    if (SAFE_METHODS.has(method) || response.status >= 400) return response;
    const { href, origin } = address;
    const named = ['Location', 'Content-Location'].map(response.FindHeader, response);
    for (const each of [href, target, ...named]) {
      const url = each !== undefined && URL.canParse(each, href) ? new URL(each, href) : undefined;
      if (url?.origin === origin) await this.#stored.invalidate(origin + url.pathname + url.search);
    }
    return response;
  }

  async #send(conditions: string[] = []): Promise<HTTPClientResponse> {
    const fields = this.#message.fields.concat(
      reloadFields(this.#settings.options.reload),
      conditions,
    );
    return this.#origin.decode(await this.#origin.send({ ...this.#message, fields }));
  }

  #notCached(entry: Entry | undefined): BehttpError {
    const { method, address } = this.#message;
    let problem = 'the cache has no reply to it';
    if (this.#variants === undefined) problem = 'the option "cache" is not set';
    else if (entry && isWholeGet(this.#message))
      problem = 'its server forbids using the stale copy';
    const message = `${method} ${quote(address.href)} cannot be answered offline: ${problem}.`;
    return new BehttpError('BEHTTP_NOT_CACHED', message);
  }
}

/** These speak to the caches along the way, so they are sent even without one of our own. */
function reloadFields(reload: string | undefined): string[] {
  if (reload === 'force') return ['Cache-Control', 'no-cache', 'Pragma', 'no-cache'];
  return reload === 'end-to-end' ? ['Cache-Control', 'max-age=0'] : [];
}

function isPlainRead({ method, payload, target, fields }: Message): boolean {
  if ((method !== 'GET' && method !== 'HEAD') || payload || target !== undefined) return false;
  return BYPASSING.every((name) => findField(fields, name) === undefined);
}

function isWholeGet({ method, fields }: Message): boolean {
  return method === 'GET' && findField(fields, 'range') === undefined;
}
