// What RFC 9111 lets a private cache store, and which requests a stored reply belongs to.
import { parseHTTPDate } from '../../wire/dates.ts';
import { type Fields, fieldRecord, findField, listMembers } from '../../wire/fields.ts';
import { firstField, withField, without } from '../request/headers.ts';
import { directivesIn } from './directives.ts';
import { type Description, type Entry, sha256 } from './entry.ts';
import { PLAIN_REQUEST, policyOf, replyOf, requestOf } from './semantics.ts';

/** §3.1: these are about one connection or one proxy. Age is kept as the entry's time. */
const UNSTORED_HEADERS = [
  'age',
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authentication-info',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'transfer-encoding',
  'upgrade',
];
/** These answer a header of the request, such as Range, and say nothing of the resource. */
const UNSTORED_STATUSES = [206, 304, 407, 412, 416, 417];
/** The statuses of RFC 9110, for `must-understand`. */
const UNDERSTOOD = /^(?:20[0-5]|30[0-378]|40\d|41[0-7]|42[126]|50[0-5])$/;
const VALIDATORS = ['etag', 'last-modified'];
/** One client may speak for several people, so these count even if Vary does not name them. */
const ALWAYS_VARIED = ['authorization', 'cookie', 'host'];
/** Lists in which neither case nor blanks mean anything. */
const TOKEN_LISTS = ['accept-charset', 'accept-encoding', 'accept-language'];

/** What tells the variants of one URL apart. */
export interface Selector {
  readonly fields: Fields;
  readonly decode: boolean;
}

/**
 * §4.1. The library can match Vary only against the first request's own headers. An entry has just
 * this digest of them, so that no password or cookie of a request is written to disk.
 */
export function variantOf({ fields, decode }: Selector, reply: Fields, spell = normalised): string {
  const names = [...ALWAYS_VARIED, ...listMembers(findField(reply, 'vary'))];
  const values = names.map((name) => {
    const value = findField(fields, name);
    return value === undefined ? null : spell(value, name);
  });
  return sha256(JSON.stringify([decode, ...values]));
}

/** A folder may also hold digests of headers as they were sent. */
export function suits(request: Selector, { variant, fields }: Description): boolean {
  return variant === variantOf(request, fields) || variant === variantOf(request, fields, String);
}

function normalised(value: string, name: string): string {
  return TOKEN_LISTS.includes(name) ? listMembers(value).join(', ') : value;
}

/** §3 */
export function isStorable(request: Fields, status: number, reply: Fields): boolean {
  if (status < 200 || UNSTORED_STATUSES.includes(status)) return false;
  // The library would store it, though no request can ever match it.
  if (listMembers(findField(reply, 'vary')).includes('*')) return false;
  if (directivesIn(reply).has('must-understand') && !UNDERSTOOD.test(String(status))) return false;
  return policyOf(replyOf(status, reply), requestOf(request)).storable();
}

/**
 * §3.1. The library would join repeated lines and replace Date. Expires counts from Date, so only a
 * reply without a valid one gets ours.
 */
export function storedFields(fields: Fields): Fields {
  const kept = without(fields, [
    ...UNSTORED_HEADERS,
    ...listMembers(findField(fields, 'connection')),
  ]);
  const isDated = !Number.isNaN(parseHTTPDate(firstField(kept, 'date')));
  return isDated ? kept : withField(kept, 'Date', new Date().toUTCString());
}

/**
 * §3.2: a 304 renews the stored headers, but not those that describe the stored bytes. The library
 * would leave out the headers that are new.
 */
export function renewedFields(stored: Fields, notModified: Fields): Fields {
  const news = without(storedFields(notModified), [
    'content-length',
    'content-encoding',
    'content-range',
  ]);
  return without(stored, Object.keys(fieldRecord(news))).concat(news);
}

export function hasValidator(fields: Fields): boolean {
  return Boolean(firstField(fields, 'etag') ?? firstField(fields, 'last-modified'));
}

/** §4.3.1 */
export function conditionsFor({ fields }: Entry): Fields {
  const policy = policyOf({ headers: validatorsIn(fields) });
  const { 'if-none-match': tag, 'if-modified-since': date } =
    policy.revalidationHeaders(PLAIN_REQUEST);
  return [
    ...(tag ? ['If-None-Match', `${tag}`] : []),
    ...(date ? ['If-Modified-Since', `${date}`] : []),
  ];
}

/**
 * §4.3.4: a 304 that names another version is not about this entry. The library also wants it to
 * repeat the validators, which many servers do not, so it is shown only those that both have.
 */
export function confirms({ fields }: Entry, notModified: Fields): boolean {
  const shared = VALIDATORS.filter(
    (name) => firstField(fields, name) && firstField(notModified, name),
  );
  const policy = policyOf({ headers: validatorsIn(fields, shared) });
  const reply = { status: 304, headers: validatorsIn(notModified, shared) };
  return policy.revalidatedPolicy(PLAIN_REQUEST, reply).matches;
}

/** As they were sent, since a server may compare them as text. */
function validatorsIn(fields: Fields, names = VALIDATORS): Record<string, string | undefined> {
  return Object.fromEntries(names.map((name) => [name, firstField(fields, name)]));
}

/** §4.3.5, which the library lacks: whether a HEAD's or a range's reply fits the stored bytes. */
export function agrees(entry: Entry, status: number, reply: Fields): boolean {
  const names = [...VALIDATORS, ...(status === 200 ? ['content-length'] : [])];
  return names.every((name) => {
    const value = firstField(reply, name);
    return value === undefined || value === firstField(entry.fields, name);
  });
}
