import type { Duplex } from 'node:stream';
import { EMPTY } from '../../utils/bytes.ts';
import { DataIO, readAll } from '../../utils/data-io.ts';
import { BehttpError, describe } from '../../utils/errors.ts';
import { checkArgument, is } from '../../utils/options.ts';
import type { DataSource } from '../../utils/sources.ts';
import { get_status_str } from '../../utils/status.ts';
import { decodeText } from '../../utils/text.ts';
import { parseHTTPDate } from '../../wire/dates.ts';
import { fieldRecord, findField } from '../../wire/fields.ts';
import type { ResponseHead } from '../../wire/http1/response-parser.ts';
import { tooLarge } from '../failures.ts';
import { ArrivingBody, peekWhole, WatchedBody } from './bodies.ts';
import { charsetOf } from './charset.ts';
import { type ClientHeaders, firstField, readHeaders } from './headers.ts';
import type { HTTPClientRequest } from './request.ts';

const STATUS = is.integer(100, 999);

/** A reply whose head has arrived. Read its body or close it: until then it holds a connection. */
export class HTTPClientResponse {
  readonly status: number;
  reason: string;
  version: '1.0' | '1.1' = '1.1';
  /** Where the reply came from, after rules and redirects. */
  url = '';
  /** What followed `#` in the URL, or in the last redirect that had one. It is never sent. */
  fragment: string | undefined;
  /** The header lines as they came: name, value, name, value… */
  rawHeaders: string[];
  /** De-chunked, and decoded unless `decode` is false. */
  body: DataIO;
  /** The request that was sent. */
  request!: HTTPClientRequest;
  /** Whether the body comes from the cache, revalidated or not. */
  fromCache = false;
  /** After a 101, or a 2xx to CONNECT: the connection, which is now yours to use and close. */
  socket: Duplex | undefined;
  /** @internal */
  bufferedBytes = Infinity;
  /** @internal See `CodedHead`. */
  transferCoding: string | undefined;

  readonly #original: DataIO;
  #headers: Record<string, string> | undefined;
  #bytes: Promise<Buffer> | undefined;
  #watched: WatchedBody | undefined;

  /** For a filter that answers in the server's place. */
  constructor(status: number, body: DataSource = EMPTY, headers?: ClientHeaders) {
    checkArgument('HTTPClientResponse: status', status, STATUS);
    this.status = status;
    this.reason = get_status_str(status);
    this.rawHeaders = headers ? readHeaders(headers).fields : [];
    this.body = DataIO.From(body);
    this.#original = this.body;
  }

  /** Whether the status is 2xx. */
  get ok(): boolean {
    return this.status >= 200 && this.status < 300;
  }

  /** By lower-case name, with repeated lines joined. */
  get headers(): Readonly<Record<string, string>> {
    this.#headers ??= fieldRecord(this.rawHeaders);
    return this.#headers;
  }

  /** By lower-case name. Empty until the body has been read. */
  get trailers(): Readonly<Record<string, string>> {
    return fieldRecord((this.#original instanceof ArrivingBody && this.#original.trailers) || []);
  }

  /** How long Retry-After asks to wait, whether it gives seconds or a date. */
  get retryAfter(): number | undefined {
    const value = firstField(this.rawHeaders, 'retry-after') ?? '';
    if (/^\d+$/.test(value)) return Number(value) * 1000;
    const until = parseHTTPDate(value);
    // Measured from the reply's own Date, since the two clocks may differ.
    const now = parseHTTPDate(firstField(this.rawHeaders, 'date')) || Date.now();
    return Number.isNaN(until) ? undefined : Math.max(0, until - now);
  }

  /** In any case. Repeated lines are joined: read Set-Cookie from `rawHeaders`. */
  FindHeader(name: string): string | undefined {
    return findField(this.rawHeaders, name);
  }

  /** The whole body. It is kept, for `Bytes`, `Text`, `Json` and `body` to give again. */
  Bytes(): Promise<Buffer> {
    if (this.#bytes === undefined) {
      const whole = peekWhole(this.body, this.bufferedBytes);
      this.#bytes = whole ? Promise.resolve(whole) : this.#readAll();
    }
    return this.#bytes;
  }

  /** In the charset of Content-Type, or UTF-8. Bytes that do not fit it are an error. */
  async Text(): Promise<string> {
    const bytes = await this.Bytes();
    const charset = charsetOf(this.FindHeader('Content-Type'), bytes);
    return decodeText(bytes, "The reply's body", charset);
  }

  async Json<Value = unknown>(): Promise<Value> {
    const text = await this.Text();
    try {
      return JSON.parse(text);
    } catch (cause) {
      const message = `The ${this.status} reply's body is not JSON: ${describe(text)}. Use Text().`;
      throw new BehttpError('BEHTTP_DECODING_FAILED', message, { cause });
    }
  }

  /** @internal Before a filter is given it. */
  watchBody(): void {
    if (this.body === this.#watched) return;
    this.#watched = new WatchedBody(this.body);
    this.body = this.#watched;
  }

  /** @internal The body from its first byte, for those who save it or pass it on. */
  async wholeBody(): Promise<DataIO> {
    if (this.body !== this.#watched) return this.body;
    if (!this.#watched.isIntact) await this.#bytes;
    if (this.#watched.isIntact) return this.body;
    this.body.Close();
    throw new BehttpError(
      'BEHTTP_INVALID_STATE',
      "An AFTER filter has used up some of the reply's body. Let it call Bytes(), Text() or Json(), which keep it.",
    );
  }

  async #readAll(): Promise<Buffer> {
    const { body, bufferedBytes } = this;
    try {
      const whole = await readAll(body, bufferedBytes, () =>
        tooLarge('bufferedBytes', bufferedBytes),
      );
      body.unread.unshift(whole);
      return whole;
    } finally {
      body.Close();
    }
  }
}

export interface CodedHead extends ResponseHead {
  /** The compressions that Transfer-Encoding named, which are still to be undone. */
  transferCoding?: string;
}

export function responseTo(head: CodedHead, body?: DataIO): HTTPClientResponse {
  const response = new HTTPClientResponse(head.status, body);
  response.reason = head.reason;
  response.version = head.version;
  response.rawHeaders = head.fields;
  response.transferCoding = head.transferCoding;
  return response;
}
