import { ByteBuilder, EMPTY } from '../../utils/bytes.ts';
import type { DataIO } from '../../utils/data-io.ts';
import { BehttpError } from '../../utils/errors.ts';
import { findField } from '../../wire/fields.ts';
import { quote } from '../address.ts';
import { reasonOf } from '../failures.ts';
import { DerivedBody, takeWhole } from '../request/bodies.ts';
import { type Message, SAFE_METHODS } from '../request/message.ts';
import { HTTPClientResponse } from '../request/response.ts';
import type { Transfer } from '../request/transfer.ts';
import type { Settings } from '../settings.ts';
import type { Entry, Store } from './entry.ts';
import * as policy from './policy.ts';

export interface CacheContext {
  readonly store: Store | undefined;
  readonly settings: Settings;
  readonly transfer: Transfer;
  transmit(message: Message): Promise<HTTPClientResponse>;
}

/** An entry is in memory whole while it is written or read. */
const MAX_ENTRY_BYTES = 32 * 2 ** 20;
/** A request with one of these wants the server's own word. */
const BYPASSING = [
  'range',
  'upgrade',
  'if-match',
  'if-none-match',
  'if-modified-since',
  'if-unmodified-since',
];

/** Answers from the cache if it may, and from the server if not, and keeps the cache up to date. */
export async function throughCache(
  context: CacheContext,
  given: Message,
): Promise<HTTPClientResponse> {
  const { reload = 'stale', offline } = context.settings.options;
  const message = withReloadHeaders(given, reload);
  const isPlain = isPlainRead(message);
  const entry = isPlain && reload !== 'force' ? await lookUp(context, message) : undefined;
  if (entry) {
    const takesStale = (offline || reload === 'never') && policy.mayBeStale(entry);
    const takesFresh = offline || reload === 'stale' || reload === 'never';
    if (takesStale || (takesFresh && policy.isFresh(entry, message))) return replay(entry, message);
  }
  if (offline) throw notCached(context, message, entry);
  if (isPlain && message.method === 'GET') return refresh(context, message, entry);

  const response = await context.transmit(message);
  const hasChanged = !SAFE_METHODS.has(message.method) && response.status < 400;
  if (hasChanged) await invalidate(context, message, response);
  return response;
}

/** These speak to the caches along the way, so they are sent even without one of our own. */
function withReloadHeaders(message: Message, reload: string): Message {
  if (reload !== 'end-to-end' && reload !== 'force') return message;
  const added =
    reload === 'force'
      ? ['Cache-Control', 'no-cache', 'Pragma', 'no-cache']
      : ['Cache-Control', 'max-age=0'];
  return { ...message, fields: message.fields.concat(added) };
}

function isPlainRead({ method, payload, target, fields }: Message): boolean {
  if ((method !== 'GET' && method !== 'HEAD') || payload || target !== undefined) return false;
  return BYPASSING.every((name) => findField(fields, name) === undefined);
}

async function lookUp(context: CacheContext, message: Message): Promise<Entry | undefined> {
  const entry = await attempt(context, (store) => store.get(message.address.href));
  if (!entry || entry.body.length > context.settings.limits.bodyBytes) return undefined;
  return entry.variant === variantOf(context, message, entry.fields) ? entry : undefined;
}

function variantOf({ settings }: CacheContext, message: Message, reply: string[]): string {
  return policy.variantOf(message.fields, reply, settings.options.decode !== false);
}

function replay(entry: Entry, { method }: Message): HTTPClientResponse {
  const response = new HTTPClientResponse(entry.status, method === 'HEAD' ? EMPTY : entry.body);
  response.reason = entry.reason;
  response.rawHeaders = [...entry.fields, 'Age', String(policy.ageOf(entry))];
  response.fromCache = true;
  return response;
}

async function refresh(
  context: CacheContext,
  message: Message,
  entry: Entry | undefined,
): Promise<HTTPClientResponse> {
  const askedAt = Date.now();
  const conditions = entry ? policy.conditionsFor(entry) : [];
  const response = await context.transmit({
    ...message,
    fields: message.fields.concat(conditions),
  });
  const { status, reason, rawHeaders } = response;
  const url = message.address.href;
  const time = policy.timeOf(rawHeaders, askedAt);

  if (entry && status === 304 && conditions.length > 0) {
    if (!policy.confirms(entry, rawHeaders)) return refresh(context, message, undefined);
    const fields = policy.renewedFields(entry.fields, rawHeaders);
    const renewed = { ...entry, time, fields, variant: variantOf(context, message, fields) };
    const mayStay = policy.isStorable(message, entry.status, fields);
    await attempt(context, (store) => (mayStay ? store.set(renewed) : store.delete(url)));
    return replay(renewed, message);
  }
  if (context.store === undefined) return response;
  // The old entry is out of date now, whether or not the new reply is read to its end.
  if (status < 400 || status === 404 || status === 410) {
    await attempt(context, (store) => store.delete(url));
  }
  if (policy.isStorable(message, status, rawHeaders)) {
    const fields = policy.storedFields(rawHeaders);
    const variant = variantOf(context, message, fields);
    await record(context, response, { url, variant, time, status, reason, fields });
  }
  return response;
}

/** Stores a reply once its whole body is known to be good, and before its reader sees the end. */
async function record(
  context: CacheContext,
  response: HTTPClientResponse,
  description: Omit<Entry, 'body'>,
): Promise<void> {
  const maxBytes = Math.min(context.store?.maxBytes ?? 0, MAX_ENTRY_BYTES);
  const keep = (body: Buffer) => attempt(context, (store) => store.set({ ...description, body }));
  const source = response.body;
  const whole = takeWhole(source, maxBytes);
  if (whole) {
    source.unread.unshift(whole);
    await keep(whole);
  } else {
    response.body = new DerivedBody(source, recorded(source, maxBytes, keep));
  }
}

async function* recorded(
  source: DataIO,
  maxBytes: number,
  keep: (body: Buffer) => Promise<void>,
): AsyncGenerator<Buffer> {
  let copy: ByteBuilder | undefined = new ByteBuilder();
  for await (const piece of source) {
    if (copy && copy.length + piece.length > maxBytes) copy = undefined;
    // The builder holds on to its first piece, which the reader is free to change.
    copy?.append(copy.length === 0 ? Buffer.from(piece) : piece);
    yield piece;
  }
  if (copy) await keep(copy.take());
}

/** RFC 9111 §4.4 */
async function invalidate(context: CacheContext, message: Message, response: HTTPClientResponse) {
  const { href, origin } = message.address;
  const named = [
    message.target,
    ...['Location', 'Content-Location'].map(response.FindHeader, response),
  ];
  for (const each of [href, ...named]) {
    const url = each !== undefined && URL.canParse(each, href) ? new URL(each, href) : undefined;
    if (url?.origin !== origin) continue;
    await attempt(context, (store) => store.delete(origin + url.pathname + url.search));
  }
}

/** A cache that does not work must not stop a request that would. */
async function attempt<Value>(
  { store, transfer }: CacheContext,
  work: (store: Store) => Promise<Value>,
): Promise<Value | undefined> {
  try {
    return store && (await work(store));
  } catch (cause) {
    const message = `The cache cannot be used: ${reasonOf(cause)}. Check the option "cache".`;
    transfer.note(new BehttpError('BEHTTP_CACHE_FAILED', message, { cause }));
    return undefined;
  }
}

function notCached({ store }: CacheContext, message: Message, entry?: Entry): BehttpError {
  const problem = !store
    ? 'the option "cache" is not set'
    : entry
      ? 'its server forbids using the stale copy'
      : 'the cache has no reply to it';
  const request = `${message.method} ${quote(message.address.href)}`;
  return new BehttpError('BEHTTP_NOT_CACHED', `${request} cannot be answered offline: ${problem}.`);
}
