import { describe } from '../../utils/errors.ts';
import { malformed, unsupported } from '../faults.ts';
import { type Fields, isNamed, listMembers } from '../fields.ts';

export type Version = '1.0' | '1.1';

/** Values of `bodyLength` for bodies whose size the head does not give. */
export const CHUNKED = -1;
export const UNTIL_CLOSE = -2;

/** What the heads of requests and responses share: the fields, and the framing they set out. */
export interface MessageHead {
  readonly version: Version;
  readonly fields: Fields;
  /** A byte count, CHUNKED or UNTIL_CLOSE. */
  bodyLength: number;
  /** Whether the sender lets the connection carry another message (RFC 9112 §9.3). */
  keepAlive: boolean;
  /** Whether Connection lists `upgrade`. */
  upgrade: boolean;
}

/** The fields that the protocol itself acts on. Repeated lines are joined by commas. */
export type Controls = Record<
  'host' | 'expect' | 'connection' | 'length' | 'codings',
  string | undefined
>;

export function controlsIn(fields: Fields): Controls {
  let host: string | undefined;
  let expect: string | undefined;
  let connection: string | undefined;
  let length: string | undefined;
  let codings: string | undefined;
  for (let index = 0; index < fields.length; index += 2) {
    const name = fields[index] as string;
    const value = fields[index + 1] as string;
    if (isNamed(name, 'host')) host = listed(host, value);
    else if (isNamed(name, 'connection')) connection = listed(connection, value);
    else if (isNamed(name, 'content-length')) length = listed(length, value);
    else if (isNamed(name, 'transfer-encoding')) codings = listed(codings, value);
    else if (isNamed(name, 'expect')) expect = listed(expect, value);
  }
  return { host, expect, connection, length, codings };
}

export function settlePersistence(head: MessageHead, { connection }: Controls): void {
  if (connection === undefined) {
    head.keepAlive = head.version === '1.1';
  } else if (connection === 'keep-alive' || connection === 'close') {
    head.keepAlive = connection === 'keep-alive';
  } else {
    const options = listMembers(connection);
    const byDefault = head.version === '1.1' || options.includes('keep-alive');
    head.keepAlive = byDefault && !options.includes('close');
    head.upgrade = head.version === '1.1' && options.includes('upgrade');
  }
}

/**
 * The framing that the fields declare, if any (RFC 9112 §6.3). Wherever two recipients could
 * disagree on where the body ends, the message is refused: that is how requests get smuggled.
 */
export function declaredLength(
  head: MessageHead,
  { length, codings }: Controls,
): number | undefined {
  if (codings === undefined) return length === undefined ? undefined : parseLength(length);
  if (length !== undefined) {
    throw malformed('The message has both Content-Length and Transfer-Encoding. Send one.');
  }
  if (head.version === '1.0') throw malformed('HTTP/1.0 has no Transfer-Encoding.');
  checkCodings(codings);
  return CHUNKED;
}

function listed(earlier: string | undefined, value: string): string {
  return earlier === undefined ? value : `${earlier},${value}`;
}

/** A later minor version is read as 1.1, as RFC 9110 §2.5 asks. */
export function versionAt(line: string, index: number): Version {
  if (line.charCodeAt(index) === 0x31) return line.charCodeAt(index + 2) === 0x30 ? '1.0' : '1.1';
  throw unsupported(505, `HTTP/${line.slice(index, index + 3)} is not supported. Use HTTP/1.1.`);
}

export function parseLength(value: string): number {
  if (/^\d+$/.test(value)) return Number(value);
  // RFC 9110 §8.6 lets the same number be repeated.
  if (/^(\d+)(?:[ \t]*,[ \t]*\1)+$/.test(value)) return Number.parseInt(value, 10);
  throw malformed(`Content-Length must be one whole number, not ${describe(value)}.`);
}

function checkCodings(value: string): void {
  const codings = listMembers(value);
  if (codings.length === 0 || codings.indexOf('chunked') !== codings.length - 1) {
    throw malformed(`Transfer-Encoding must end in one "chunked", not be ${describe(value)}.`);
  }
  if (codings.length > 1) {
    throw unsupported(501, `The transfer coding ${describe(codings[0])} is not supported.`);
  }
}
