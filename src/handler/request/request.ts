import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import type { DataIO } from '../../utils/data-io.ts';
import { checkArgument, is, rule } from '../../utils/options.ts';
import { isPromise } from '../../utils/settle.ts';
import { type BrokenURI, parse_URI } from '../../utils/uri.ts';
import { fieldRecord, findField } from '../../wire/fields.ts';
import type { Version } from '../../wire/message.ts';
import { ADMITTED } from '../authentication.ts';
import type { Exchange } from '../exchange.ts';
import { type FormOptions, readFields, readForm, readParts } from '../forms/form.ts';
import type { FormPart } from '../forms/part.ts';
import type { FormField } from '../forms/urlencoded.ts';
import type { HTTPHandler } from '../handler.ts';
import { EventStream } from '../live/event-stream.ts';
import { acceptWebSocket, takeSocket, upgrade, type WebSocketOptions } from '../live/upgrade.ts';
import { compress } from '../reply/compression.ts';
import type { ReplyBody } from '../reply/content.ts';
import type { ReplyHeaders } from '../reply/reply-head.ts';
import { addVary, HTTPResponse } from '../reply/response.ts';
import { beginReply, send, sendResponse } from '../reply/sending.ts';
import { RawReplyIO } from '../reply/writers.ts';
import type { Logger, Peer } from '../server.ts';
import { declaredCharset, readBytes, toJson, toText } from './body.ts';
import { type CookieOptions, formatCookie, parseCookies, queueCookie } from './cookies.ts';
import { ACCEPT_HEADERS, type Dimension, negotiate } from './negotiation.ts';
import { decodePath, redirectedPath, searchOf } from './path.ts';

const NO_PARAMS = Object.freeze(Object.create(null));
const RESPONSE = rule('an HTTPResponse', (value) => value instanceof HTTPResponse);
const DIMENSION = is.oneOf(...Object.keys(ACCEPT_HEADERS));
const REDIRECT = is.oneOf(301, 302, 303, 307, 308);

/** One request, and the means to answer it. What is costly is worked out on first use. */
export class HTTPRequest {
  readonly method: string;
  /** As sent. Decide on `path`, not on this. */
  readonly target: string;
  /** Decoded once, without dot segments or doubled slashes. */
  readonly path: string;
  /** The same path with its escapes as sent, for use in a URL. */
  readonly encodedPath: string;
  /** What MountHandler or `PassTo` took from the front of `path`. */
  readonly basePath: string;
  /** The route's parameters, decoded. A wildcard is `*`. */
  params: Record<string, string | undefined> = NO_PARAMS;
  /** What HTTPAuthenticate last returned. */
  isAuthorized: number = ADMITTED;
  /** The name whose password HTTPAuthenticate accepted. */
  user: string | undefined;
  /** @internal The request that was passed on as this one. */
  readonly outer: HTTPRequest | undefined;
  /** @internal The handler that it was given to. */
  handler: HTTPHandler | undefined;

  readonly #exchange: Exchange;
  #headers: Record<string, string> | undefined;
  #query: URLSearchParams | undefined;
  #cookies: Record<string, string | undefined> | undefined;

  /** @internal */
  constructor(exchange: Exchange, encodedPath: string, outer?: HTTPRequest) {
    this.#exchange = exchange;
    this.method = exchange.head.method;
    this.target = exchange.head.target;
    this.encodedPath = encodedPath;
    this.path = decodePath(encodedPath);
    this.basePath = outer ? outer.basePath + removedPrefix(outer.path, this.path) : '';
    this.outer = outer;
    if (outer) {
      this.params = outer.params;
      this.isAuthorized = outer.isAuthorized;
      this.user = outer.user;
    }
  }

  /** @internal */
  get exchange(): Exchange {
    return this.#exchange;
  }

  /** @internal The body from its first byte, for a handler that stores it or passes it on. */
  wholeBody(): DataIO {
    return this.#exchange.body;
  }

  get version(): Version {
    return this.#exchange.head.version;
  }

  /** By lower-case name, with repeated lines joined. */
  get headers(): Readonly<Record<string, string | undefined>> {
    this.#headers ??= fieldRecord(this.#exchange.head.fields);
    return this.#headers;
  }

  /** The header lines as sent: name, value, name, value… */
  get rawHeaders(): readonly string[] {
    return this.#exchange.head.fields;
  }

  /** By lower-case name. They are there once a chunked body has been read. */
  get trailers(): Readonly<Record<string, string | undefined>> {
    return fieldRecord(this.#exchange.trailers ?? []);
  }

  get query(): URLSearchParams {
    this.#query ??= new URLSearchParams(searchOf(this));
    return this.#query;
  }

  get cookies(): Readonly<Record<string, string | undefined>> {
    this.#cookies ??= parseCookies(this.FindHeader('cookie'));
    return this.#cookies;
  }

  /** `scheme`, `host`, `port` and `remoteHost` follow forwarded headers from a trusted proxy. */
  get scheme(): 'http' | 'https' {
    return this.#exchange.context.origin.scheme;
  }

  /** In lower case, without the port. An IPv6 address keeps its brackets. */
  get host(): string {
    return this.#exchange.context.origin.host;
  }

  get port(): number {
    return this.#exchange.context.origin.port;
  }

  /** The client's address. */
  get remoteHost(): string {
    return this.#exchange.context.origin.remoteHost;
  }

  /** The connection itself, whatever any header says. */
  get peer(): Peer {
    return this.#exchange.stream.peer;
  }

  /** Unique to the request, or the `X-Request-Id` of a trusted proxy. */
  get id(): string {
    return this.#exchange.context.id;
  }

  get log(): Logger {
    return this.#exchange.context.log;
  }

  /** Aborts when the client is gone. */
  get signal(): AbortSignal {
    return this.#exchange.context.signal;
  }

  /** De-chunked, but not inflated. The first read sends `100 Continue` if the client awaits it. */
  get body(): DataIO {
    return this.#exchange.body;
  }

  /** What is left to read of the body: Infinity until a chunked body's end has arrived. */
  get byteCount(): number {
    const { body, head, received, contextIfAny } = this.#exchange;
    const toCome = head.bodyLength < 0 ? Infinity : head.bodyLength - received;
    return (
      (body.complete ? 0 : toCome) + body.unread.length + (contextIfAny?.postReader?.taken ?? 0)
    );
  }

  /** Whether a reply has begun. */
  get replied(): boolean {
    return this.#exchange.reply.state !== 'unsent';
  }

  /** The value in any case, with repeated lines joined. */
  FindHeader(name: string): string | undefined {
    return findField(this.#exchange.head.fields, name);
  }

  /** The target's parts. If it is a path, scheme, host and port come from the request. */
  ParseURI(): BrokenURI {
    const { resource, authority = '' } = this.#exchange.head;
    if (resource !== this.target && resource !== '') return parse_URI(this.target);
    const uri = parse_URI(`${this.scheme}://${authority}${resource === '*' ? '' : resource}`);
    return { ...uri, URIType: 'relative' };
  }

  /** The choice that the client likes best, or undefined if it takes none. It adds to Vary. */
  Negotiate<Choice extends string>(
    dimension: Dimension,
    choices: readonly Choice[],
  ): Choice | undefined {
    checkArgument('Negotiate: the dimension', dimension, DIMENSION);
    const header = ACCEPT_HEADERS[dimension];
    if (!this.replied) this.BeforeReply((response) => addVary(response, header));
    return negotiate(dimension, this.FindHeader(header), choices);
  }

  /** The whole body, inflated. It is kept, so this and `Text` and `Json` can be called again. */
  Bytes(): Promise<Buffer> {
    const { context } = this.#exchange;
    context.bytes ??= readBytes(this.#exchange);
    return context.bytes;
  }

  /** The whole body, in the charset of its byte-order mark or Content-Type, or else UTF-8. */
  async Text(): Promise<string> {
    const charset = declaredCharset(this.#exchange);
    return toText(await this.Bytes(), 'The body', charset);
  }

  async Json<Value = unknown>(): Promise<Value> {
    return toJson(await this.Text()) as Value;
  }

  /** A whole urlencoded or multipart form. */
  Form(options?: FormOptions): Promise<FormData> {
    const { context } = this.#exchange;
    context.form ??= readForm(this.#exchange, options);
    return context.form;
  }

  /** The fields of a form without files, as they arrive. */
  Fields(): AsyncIterable<FormField> {
    return readFields(this.#exchange);
  }

  /** The fields and files of a form, as they arrive. Files may be of any size. */
  Parts(options?: FormOptions): AsyncIterable<FormPart> {
    return readParts(this.#exchange, options);
  }

  /** Waits for more of the body, after HTTP_READ_INCOMPLETE. */
  MoreData(): Promise<void> {
    return this.#exchange.body.arrival();
  }

  /** Answers with a string, bytes, a stream or async iterable, or any other value as JSON. */
  Reply(status: number, body?: ReplyBody, headers?: ReplyHeaders): void {
    send(this.#exchange, status, body, headers);
  }

  SendReply(response: HTTPResponse): void {
    checkArgument('SendReply: the response', response, RESPONSE);
    sendResponse(this.#exchange, response);
  }

  /** Starts a reply whose body is written to the result. It ends when MessageReceived settles. */
  BeginReply(status: number, headers?: ReplyHeaders): DataIO {
    return beginReply(this.#exchange, status, headers);
  }

  /** Starts a reply of server-sent events. */
  BeginEvents(headers?: ReplyHeaders): EventStream {
    return new EventStream(this.#exchange, headers);
  }

  /** What a URL may not hold is percent-encoded. Escapes that are there already stay. */
  Redirect(location: string | URL, status = 302): void {
    checkArgument('Redirect: the status', status, REDIRECT);
    const escaped = String(location).replace(/[^!-~]+|["<>\\]/g, (text) =>
      encodeURI(Buffer.from(text).toString()),
    );
    this.Reply(status, undefined, { Location: escaped });
  }

  /** The raw connection, for a handler that prints its own status line. It reads as `body` does. */
  GetReplyIO(): DataIO {
    const { context } = this.#exchange;
    context.rawIO ??= new RawReplyIO(this.#exchange);
    return context.rawIO;
  }

  /** Lets `filter` change the reply, an error's too, before it is sent. The last added runs first. */
  BeforeReply(filter: (response: HTTPResponse) => void): void {
    checkArgument('BeforeReply: the filter', filter, is.function);
    this.#exchange.reply.checkUnsent();
    this.#exchange.context.filters.push(filter);
  }

  /** Sets a cookie with the reply to come. By default it is HttpOnly, SameSite=Lax and for `/`. */
  SetCookie(name: string, value: string, options: CookieOptions = {}): void {
    queueCookie(this.#exchange, formatCookie(name, value, options, this.scheme === 'https'));
  }

  /** Compresses the reply to come with Brotli or gzip, if its type, size and client suit that. */
  CompressReply(): void {
    this.BeforeReply((response) => compress(response, this.FindHeader('accept-encoding')));
  }

  /**
   * Lets this connection's copy of `handler` take the request, its authentication included, under
   * `path` (decoded) if given. Returns what its MessageReceived returns.
   */
  PassTo(handler: HTTPHandler, path?: string): unknown {
    const exchange = this.#exchange;
    const encoded = path === undefined ? this.encodedPath : redirectedPath(this.encodedPath, path);
    exchange.request = new HTTPRequest(exchange, encoded, this);
    const result = exchange.copies.pass(handler, exchange.request, exchange);
    if (isPromise(result)) exchange.waitFor(result);
    else if (result === false) exchange.stream.closeConnection();
    return result;
  }

  /**
   * Answers an Upgrade request with 101, or CONNECT with 200, and returns the raw connection.
   * It closes when MessageReceived settles.
   */
  Upgrade(headers?: ReplyHeaders): DataIO {
    return upgrade(this.#exchange, headers);
  }

  /** Completes the handshake and returns a `ws` socket, which outlives MessageReceived. */
  AcceptWebSocket(options?: WebSocketOptions): WebSocket {
    return acceptWebSocket(this.#exchange, options);
  }

  /**
   * Hands over the socket of an Upgrade or CONNECT request with nothing written, for a library
   * that does its own handshake. It outlives MessageReceived, and the caller must close it.
   */
  TakeSocket(): Duplex {
    return takeSocket(this.#exchange);
  }
}

function removedPrefix(outer: string, inner: string): string {
  if (outer.endsWith(inner)) return outer.slice(0, outer.length - inner.length);
  return inner === '/' ? outer : '';
}
