import { BehttpError, describe } from '../../utils/errors.ts';
import {
  addField,
  type Fields,
  type HeaderRecord,
  type HeaderValue,
  isNamed,
  listMembers,
} from '../../wire/fields.ts';

/** An object, or name and value pairs such as a `Headers` or a `Map`. */
export type ReplyHeaders = HeaderRecord | Iterable<readonly [string, HeaderValue]>;

/** A handler's headers, checked, with those that concern framing set aside. */
export class ReplyHead {
  readonly fields: Fields = [];
  contentLength: number | undefined;
  hasType = false;
  hasDate = false;
  closes = false;
  /** It has been sent before and will not change, so its encoding is worth keeping. */
  isReused = false;

  constructor(headers?: ReplyHeaders) {
    if (headers !== undefined) addHeaders(this, headers);
  }

  AddHeader(name: string, value: HeaderValue): void {
    const { fields } = this;
    const start = fields.length;
    addField(fields, name, value);
    if (fields.length === start) return;
    if (isNamed(name, 'content-length')) {
      fields.length = start;
      this.#setLength(String(value));
    } else if (isNamed(name, 'connection')) {
      fields.length = start;
      this.#setConnection(listMembers(String(value)));
    } else if (isNamed(name, 'transfer-encoding')) {
      fields.length = start;
    } else {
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
    if (others.length > 0) this.fields.push('Connection', others.join(', '));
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

export const NO_HEADERS: ReplyHead = new ReplyHead();
