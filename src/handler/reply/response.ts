import type { HTTPError } from '../../utils/errors.ts';
import {
  addField,
  type Fields,
  findField,
  type HeaderValue,
  listMembers,
} from '../../wire/fields.ts';
import { IS_REPLY, type ReplyBody } from './content.ts';
import { addHeaders, ReplyHead, type ReplyHeaders } from './reply-head.ts';

/**
 * A reply to build up and pass to `request.SendReply`. Unless its body is a stream it can be sent
 * any number of times, and its headers are then serialised only once.
 */
export class HTTPResponse {
  status: number;
  body: ReplyBody;

  #fields: Fields = [];
  #head: ReplyHead | undefined;

  constructor(status: number, body?: ReplyBody, headers?: ReplyHeaders) {
    this.status = status;
    this.body = body;
    if (headers !== undefined) addHeaders(this, headers);
  }

  /** Adds a line, or one per item of an array, after any of the same name. */
  AddHeader(name: string, value: HeaderValue): this {
    addField(this.#fields, name, value);
    this.#head = undefined;
    return this;
  }

  /** The value in any case, with repeated lines joined by commas. */
  FindHeader(name: string): string | undefined {
    return findField(this.#fields, name);
  }

  /** Removes every line of that name. */
  RemoveHeader(name: string): this {
    const unwanted = name.toLowerCase();
    const fields = this.#fields;
    this.#fields = fields.filter((_, at) => fields[at - (at % 2)]?.toLowerCase() !== unwanted);
    this.#head = undefined;
    return this;
  }

  /** @internal */
  get head(): ReplyHead {
    if (this.#head) {
      this.#head.isReused = true;
      return this.#head;
    }
    const head = new ReplyHead();
    for (let at = 0; at < this.#fields.length; at += 2) {
      head.AddHeader(this.#fields[at] as string, this.#fields[at + 1]);
    }
    this.#head = head;
    return head;
  }

  /** @internal */
  get [IS_REPLY](): true {
    return true;
  }

  /** @internal */
  copy(): HTTPResponse {
    const copy = new HTTPResponse(this.status, this.body);
    copy.#fields = [...this.#fields];
    return copy;
  }

  /** @internal */
  equals(other: HTTPResponse): boolean {
    const sameFields = this.#fields.join('\n') === other.#fields.join('\n');
    return sameFields && this.status === other.status && this.body === other.body;
  }
}

/** Adds a name to Vary, unless it is covered already. */
export function addVary(response: HTTPResponse, name: string): void {
  const present = response.FindHeader('vary');
  const names = listMembers(present);
  if (names.includes('*') || names.includes(name.toLowerCase())) return;
  response.RemoveHeader('vary').AddHeader('Vary', present ? `${present}, ${name}` : name);
}

export function errorResponse({ status, message, headers }: HTTPError): HTTPResponse {
  const response = new HTTPResponse(status, `${message}\n`, headers);
  if (response.FindHeader('x-content-type-options')) return response;
  return response.AddHeader('X-Content-Type-Options', 'nosniff');
}
