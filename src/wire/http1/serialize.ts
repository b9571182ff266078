// Heads are strings in which each character is one byte: write them as Latin-1.
import { BehttpError, describe } from '../../utils/errors.ts';
import { get_status_str } from '../../utils/status.ts';
import { addField, type Fields, type HeaderValue, isToken } from '../fields.ts';
import { checkStatus } from '../message.ts';
import type { Version } from './head.ts';

export const CRLF = '\r\n';

const IS_TARGET = /^[!"$-~\x80-\xff]+$/;

export function requestLine(method: string, target: string, version: Version = '1.1'): string {
  if (!isToken(method)) {
    throw invalidArgument(`${describe(method)} is not a method name.`);
  }
  if (!IS_TARGET.test(target)) {
    throw invalidArgument(`${describe(target)} is not a request target. Percent-encode it.`);
  }
  return `${method} ${target} HTTP/${version}\r\n`;
}

const statusLines: string[] = new Array(1000);

export function statusLine(status: number): string {
  checkStatus(status);
  statusLines[status] ??= flat(`HTTP/1.1 ${status} ${get_status_str(status)}\r\n`);
  return statusLines[status];
}

/** One line, or one per item of an array. Throws on a name or value that could break the head. */
export function fieldLine(name: string, value: HeaderValue): string {
  const fields: Fields = [];
  addField(fields, name, value);
  let lines = '';
  for (let index = 1; index < fields.length; index += 2) lines += `${name}: ${fields[index]}\r\n`;
  return lines;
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
