// Heads are strings in which each character is one byte: write them as Latin-1.
import { BehttpError, describe } from '../../utils/errors.ts';
import { get_status_str } from '../../utils/status.ts';
import { type Fields, TEXT, TOKEN } from '../fields.ts';
import type { Version } from './head.ts';

/** An array gives one line per item. An undefined value gives none. */
export type HeaderValue = string | number | readonly string[] | undefined;
export type HeaderRecord = Readonly<Record<string, HeaderValue>>;

export const CRLF = '\r\n';

const IS_TOKEN = new RegExp(`^${TOKEN}$`);
const IS_TEXT = new RegExp(`^${TEXT}$`);
const IS_TARGET = /^[!"$-~\x80-\xff]+$/;

export function requestLine(method: string, target: string, version: Version = '1.1'): string {
  if (typeof method !== 'string' || !IS_TOKEN.test(method)) {
    throw invalidArgument(`${describe(method)} is not a method name.`);
  }
  if (!IS_TARGET.test(target)) {
    throw invalidArgument(`${describe(target)} is not a request target. Percent-encode it.`);
  }
  return `${method} ${target} HTTP/${version}\r\n`;
}

const statusLines: string[] = new Array(1000);

export function statusLine(status: number): string {
  if (!Number.isInteger(status) || status < 100 || status > 999) {
    throw invalidArgument(`A status must be a number from 100 to 999, not ${describe(status)}.`);
  }
  statusLines[status] ??= flat(`HTTP/1.1 ${status} ${get_status_str(status)}\r\n`);
  return statusLines[status];
}

/** One line, or one per item of an array. Throws on a name or value that could break the head. */
export function fieldLine(name: string, value: HeaderValue): string {
  if (!IS_TOKEN.test(name)) throw invalidHeader(`${describe(name)} is not a header name.`);
  if (typeof value === 'string' ? IS_TEXT.test(value) : Number.isFinite(value)) {
    return `${name}: ${value}\r\n`;
  }
  if (value === undefined) return '';
  if (Array.isArray(value)) return value.map((item) => fieldLine(name, item)).join('');
  throw invalidHeader(
    typeof value === 'string'
      ? `The value of ${name} has a line break, a control or a non-Latin-1 character. Encode it.`
      : `The value of ${name} must be a string, a number or an array, not ${describe(value)}.`,
  );
}

export function fieldLines(fields: Fields): string {
  let lines = '';
  for (let index = 0; index < fields.length; index += 2) {
    lines += fieldLine(fields[index] as string, fields[index + 1]);
  }
  return lines;
}

/** What goes before a chunk of `length` bytes, which must not be 0. CRLF goes after it. */
export function chunkStart(length: number): string {
  return `${length.toString(16)}\r\n`;
}

export function lastChunk(trailers: Fields = []): string {
  return `0\r\n${fieldLines(trailers)}\r\n`;
}

/** V8 keeps a joined string as a tree, and walks it at each use. This copy is one run of bytes. */
export function flat(latin1: string): string {
  return Buffer.from(latin1, 'latin1').toString('latin1');
}

function invalidArgument(message: string): Error {
  return new BehttpError('BEHTTP_INVALID_ARGUMENT', message);
}

function invalidHeader(message: string): Error {
  return new BehttpError('BEHTTP_INVALID_HEADER', message);
}
