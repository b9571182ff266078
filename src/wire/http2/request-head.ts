// A request's fields, checked so that each could be written in HTTP/1.1 (RFC 9113 §8.2 and §8.3).
// What the RFC calls malformed throws a ProtocolError. What HTTP/1.1 refuses too throws as there.
import { describe } from '../../utils/errors.ts';
import { headTooLarge } from '../faults.ts';
import { type Fields, TEXT, TOKEN, trimmed } from '../fields.ts';
import { parseLength } from '../http1/head.ts';
import { checkAuthority, settleExpectation } from '../http1/request-parser.ts';
import { type RequestHead, UNKNOWN_LENGTH, type WireLimits } from '../message.ts';
import type { Field } from './hpack/decoder.ts';
import { protocolError } from './protocol.ts';
import { CONNECTION_FIELDS } from './reply-block.ts';

/** The fields that the protocol itself acts on. A field's role is its place here, or OTHER. */
const NAMES = [
  ':method',
  ':scheme',
  ':path',
  ':authority',
  'host',
  'cookie',
  'content-length',
  'expect',
];
const METHOD = 0;
const SCHEME = 1;
const PATH = 2;
const AUTHORITY = 3;
const HOST = 4;
const COOKIE = 5;
const LENGTH = 6;
const EXPECT = 7;
const OTHER = 8;

const IS_TOKEN = new RegExp(`^${TOKEN}$`);
const IS_TEXT = new RegExp(`^${TEXT}$`);
const IS_SCHEME = /^[a-z][a-z\d+.-]*$/i;
const IS_PATH = /^(?:\*|\/[!"$-~\x80-\xff]*)$/;
/** The colon, the space and the line end that a field has in HTTP/1.1, so that limits are alike. */
const LINE_OVERHEAD = 4;

/** `ends` says that no body follows. */
export function readHead(block: Field[], ends: boolean, limits: WireLimits): RequestHead {
  checkSize(block, limits, 'head');
  const known: (string | undefined)[] = new Array(OTHER);
  const fields: Fields = ['host', ''];
  let inPseudo = true;
  for (const field of block) {
    const { name, value } = field;
    const role = field.role ?? classify(field);
    if (role > AUTHORITY) inPseudo = false;
    else if (!inPseudo) throw protocolError(`${name} must come before the ordinary fields.`);
    if (role === OTHER) fields.push(name, value);
    else known[role] = joined(role, known[role], value);
  }
  for (let role = COOKIE; role < OTHER; role++) {
    if (known[role] !== undefined) fields.push(NAMES[role] as string, known[role] as string);
  }
  checkCount(fields, limits);

  const method = known[METHOD] ?? missing(METHOD);
  const authority = authorityOf(known[AUTHORITY], known[HOST]);
  fields[1] = authority;
  const target = method === 'CONNECT' ? tunnelTarget(known) : pathTarget(known);
  const head: RequestHead = {
    version: '2.0',
    method,
    target,
    fields,
    resource: method === 'CONNECT' ? '' : target,
    authority,
    bodyLength: bodyLengthOf(known[LENGTH], ends),
    expectsContinue: false,
    upgrade: false,
  };
  if (known[EXPECT] !== undefined) settleExpectation(head, known[EXPECT]);
  return head;
}

export function readTrailers(block: Field[], limits: WireLimits): Fields {
  const fields = block.flatMap((field) => {
    if ((field.role ?? classify(field)) > AUTHORITY) return [field.name, field.value];
    throw protocolError(`Trailers cannot hold ${field.name}.`);
  });
  checkSize(block, limits, 'trailer section');
  checkCount(fields, limits);
  return fields;
}

/** Checks all that a field shows by itself, and notes on it what it is. */
function classify(field: Field): number {
  const { name, value } = field;
  const role = NAMES.indexOf(name);
  if (role === -1) checkName(field);
  if (!fitsRole(role, value)) throw protocolError(`${name} cannot be ${describe(value)}.`);
  if (role === AUTHORITY || role === HOST) checkAuthority(value);
  field.role = role === -1 ? OTHER : role;
  return field.role;
}

function checkName({ name, value }: Field): void {
  if (!IS_TOKEN.test(name) || name !== name.toLowerCase()) {
    throw protocolError(`${describe(name)} is not the lower-case name of a request's field.`);
  }
  if (CONNECTION_FIELDS.has(name) && !(name === 'te' && value.toLowerCase() === 'trailers')) {
    throw protocolError(`HTTP/2 has no ${name} field. Leave it out.`);
  }
}

function fitsRole(role: number, value: string): boolean {
  if (role === METHOD) return IS_TOKEN.test(value);
  if (role === SCHEME) return IS_SCHEME.test(value);
  if (role === PATH) return IS_PATH.test(value);
  return IS_TEXT.test(value) && trimmed(value, 0, value.length).length === value.length;
}

function joined(role: number, earlier: string | undefined, value: string): string {
  if (earlier === undefined) return value;
  if (role <= HOST) throw protocolError(`The request has more than one ${NAMES[role]}.`);
  return earlier + (role === COOKIE ? '; ' : ', ') + value;
}

function missing(role: number): never {
  throw protocolError(`The request has no ${NAMES[role]}.`);
}

function authorityOf(authority: string | undefined, host: string | undefined): string {
  if (authority === undefined || host === undefined) return authority ?? host ?? missing(AUTHORITY);
  const plain = (name: string): string => name.toLowerCase().replace(/:(?:80|443)?$/, '');
  if (plain(authority) === plain(host)) return authority;
  throw protocolError('The request names one host in :authority, and another in host.');
}

function pathTarget(known: (string | undefined)[]): string {
  if (known[SCHEME] === undefined) missing(SCHEME);
  const path = known[PATH] ?? missing(PATH);
  if (path === '*' && known[METHOD] !== 'OPTIONS') throw protocolError('Only OPTIONS takes "*".');
  return path;
}

/** §8.5. */
function tunnelTarget(known: (string | undefined)[]): string {
  const target = known[AUTHORITY] ?? '';
  if (/.:\d+$/.test(target) && (known[SCHEME] ?? known[PATH]) === undefined) return target;
  throw protocolError('CONNECT takes host:port in :authority, and no :scheme or :path.');
}

function bodyLengthOf(declared: string | undefined, ends: boolean): number {
  if (declared === undefined) return ends ? 0 : UNKNOWN_LENGTH;
  const length = parseLength(declared);
  if (ends && length > 0) throw protocolError(`Content-Length is ${length}, but no body follows.`);
  return length;
}

function checkSize(block: Field[], { headBytes }: WireLimits, part: string): void {
  let size = 0;
  for (const { name, value } of block) size += name.length + value.length + LINE_OVERHEAD;
  if (size <= headBytes) return;
  const excess = `is longer than ${headBytes} bytes (limits.headBytes).`;
  const isTarget = block.some(({ name, value }) => name === ':path' && value.length > headBytes);
  throw isTarget
    ? headTooLarge(414, `The target ${excess}`)
    : headTooLarge(431, `The ${part} ${excess}`);
}

/** Browsers send each cookie as a field, so those count as the one line that they become. */
function checkCount(fields: Fields, { headers }: WireLimits): void {
  if (fields.length <= headers * 2) return;
  throw headTooLarge(431, `There are more than ${headers} header lines (limits.headers).`);
}
