import { BehttpError, describe } from '../../utils/errors.ts';
import { listMembers } from '../../wire/fields.ts';
import { isNamed } from '../../wire/http1/head.ts';
import {
  fieldLine,
  flat,
  type HeaderRecord,
  type HeaderValue,
} from '../../wire/http1/serialize.ts';

/** An object, or name and value pairs such as a `Headers` or a `Map`. */
export type ReplyHeaders = HeaderRecord | Iterable<readonly [string, HeaderValue]>;

/** A handler's headers, checked and serialised, with those that concern framing set aside. */
export class ReplyHead {
  lines = '';
  contentLength: number | undefined;
  hasType = false;
  hasDate = false;
  closes = false;

  constructor(headers?: ReplyHeaders) {
    if (headers !== undefined) addHeaders(this, headers);
  }

  AddHeader(name: string, value: HeaderValue): void {
    const line = fieldLine(name, value);
    if (line === '') return;
    if (isNamed(name, 'content-length')) {
      this.#setLength(String(value));
    } else if (isNamed(name, 'connection')) {
      this.#setConnection(listMembers(String(value)));
    } else if (!isNamed(name, 'transfer-encoding')) {
      this.lines += line;
      this.hasType ||= isNamed(name, 'content-type');
      this.hasDate ||= isNamed(name, 'date');
    }
  }

  #setLength(value: string): void {
    const length = /^\d{1,15}$/.test(value) ? Number(value) : undefined;
    if (length === undefined || (this.contentLength ?? length) !== length) {
      const message = `Content-Length must be one whole number, not ${describe(value)}.`;
      throw new BehttpError('BEHTTP_INVALID_HEADER', message);
    }
    this.contentLength = length;
  }

  #setConnection(options: string[]): void {
    this.closes ||= options.includes('close');
    const others = options.filter((option) => option !== 'close' && option !== 'keep-alive');
    if (others.length > 0) this.lines += fieldLine('Connection', others.join(', '));
  }
}

export function addHeaders(target: Pick<ReplyHead, 'AddHeader'>, headers: ReplyHeaders): void {
  if (typeof headers !== 'object' || headers === null) {
    const message = `Headers must be an object of names and values, not ${describe(headers)}.`;
    throw new BehttpError('BEHTTP_INVALID_ARGUMENT', message);
  }
  if (Symbol.iterator in headers) {
    for (const [name, value] of headers) target.AddHeader(name, value);
  } else {
    for (const name of Object.keys(headers)) target.AddHeader(name, headers[name]);
  }
}

let dateLine: string | undefined;

/** The Date line, renewed once a second. */
export function currentDateLine(): string {
  if (dateLine !== undefined) return dateLine;
  const now = new Date();
  dateLine = flat(`Date: ${now.toUTCString()}\r\n`);
  setTimeout(() => (dateLine = undefined), 1000 - now.getMilliseconds()).unref();
  return dateLine;
}
