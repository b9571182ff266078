import { BehttpError, describe } from '../../utils/errors.ts';
import { isPromise } from '../../utils/settle.ts';
import {
  addField,
  type Fields,
  fieldPairs,
  type HeaderRecord,
  type HeaderValue,
  invalidHeader,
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

  /** Of fields whose names and values are known to be well formed. */
  static ofChecked(fields: Fields): ReplyHead {
    const head = new ReplyHead();
    for (let at = 0; at < fields.length; at += 2) {
      const name = fields[at] as string;
      head.fields.push(name, fields[at + 1] as string);
      head.#classify(name, fields[at + 1], head.fields.length - 2);
    }
    return head;
  }

  AddHeader(name: string, value: HeaderValue): void {
    const { fields } = this;
    const start = fields.length;
    addField(fields, name, value);
    if (fields.length > start) this.#classify(name, value, start);
  }

  /** Notes what the lines from `start` on say, and takes them out again if that is framing. */
  #classify(name: string, value: HeaderValue, start: number): void {
    const { fields } = this;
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
      throw invalidHeader(`Content-Length must be one whole number, not ${describe(value)}.`);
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
  if (typeof headers !== 'object' || headers === null || isPromise(headers)) {
    throw notHeaders(describe(headers));
  }
  if (!(Symbol.iterator in headers)) {
    for (const name of Object.keys(headers)) target.AddHeader(name, headers[name]);
    return;
  }
  for (const pair of isFlatList(headers) ? pairsOf(headers) : headers) {
    if (!Array.isArray(pair) || pair.length > 2) throw notHeaders(`a list with ${describe(pair)}`);
    target.AddHeader(pair[0], pair[1]);
  }
}

/** Name, value, name, value… as in `rawHeaders`. */
function isFlatList(headers: object): headers is string[] {
  return Array.isArray(headers) && typeof headers[0] === 'string';
}

function pairsOf(list: string[]): [string, string][] {
  if (list.length % 2 === 0) return fieldPairs(list);
  throw notHeaders(`a list that ends in the lone ${describe(list.at(-1))}`);
}

function notHeaders(given: string): Error {
  const message = `Headers must be an object of names and values, or pairs of them, not ${given}.`;
  return new BehttpError('BEHTTP_INVALID_ARGUMENT', message);
}

export const NO_HEADERS: ReplyHead = new ReplyHead();
