import type { Duplex, Writable } from 'node:stream';
import type { WebSocket } from 'ws';
import type { DataIO } from '../../utils/data-io.ts';
import { checkArgument, is, rule } from '../../utils/options.ts';
import { andThen, isPromise } from '../../utils/settle.ts';
import { type BrokenURI, parse_URI } from '../../utils/uri.ts';
import { fieldRecord, findField, type HeaderValue } from '../../wire/fields.ts';
import type { Version } from '../../wire/message.ts';
import { ADMITTED } from '../authentication.ts';
import type { Exchange } from '../exchange.ts';
import { type FormOptions, readFields, readForm, readParts } from '../forms/form.ts';
import type { FormPart } from '../forms/part.ts';
import { heldBack } from '../forms/post-reader.ts';
import type { FormField } from '../forms/urlencoded.ts';
import type { HTTPHandler } from '../handler.ts';
import { EventStream } from '../live/event-stream.ts';
import { acceptWebSocket, takeSocket, upgrade, type WebSocketOptions } from '../live/upgrade.ts';
import { compress } from '../reply/compression.ts';
import { isFetchResponse, type ReplyBody } from '../reply/content.ts';
import { fromFetch } from '../reply/fetch-response.ts';
import { ReplyHead, type ReplyHeaders } from '../reply/reply-head.ts';
import type { Responder } from '../reply/responder.ts';
import { addVary, HTTPResponse } from '../reply/response.ts';
import { RawReplyIO } from '../reply/writers.ts';
import { isSilenced } from '../routes/deadline.ts';
import type { Logger, Peer } from '../server.ts';
import { declaredCharset, toJson, toText } from './body.ts';
import { BodyReader } from './body-reader.ts';
import { type CookieOptions, formatCookie, parseCookies } from './cookies.ts';
import { ACCEPT_HEADERS, type Dimension, negotiate } from './negotiation.ts';
import { decodePath, escapeLocation, redirectedPath, removedPrefix, searchOf } from './path.ts';

const NO_PARAMS = Object.freeze(Object.create(null));
const RESPONSE = rule('an HTTPResponse', (value) => value instanceof HTTPResponse);
const DIMENSION = is.oneOf(...Object.keys(ACCEPT_HEADERS));
const REDIRECT = is.oneOf(301, 302, 303, 307, 308);

const rawReplies = new WeakMap<object, DataIO>();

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
  #bodyReader: BodyReader | undefined;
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

  /** @internal The way to reply, which a route loses at its deadline. */
  get responder(): Responder {
    const { responder } = this.#exchange;
    if (!responder.isOverdue) return responder;
    return this.replied || isSilenced(this) ? responder.silenced() : responder;
  }

  /** @internal The same request as another object, which a deadline has not silenced. */
  twin(): HTTPRequest {
    const twin = Object.assign(new HTTPRequest(this.#exchange, this.encodedPath), this);
    twin.#bodyReader = this.#bodyReader;
    return twin;
  }

  /** @internal The body from its first byte, for a handler that stores it or passes it on. */
  wholeBody(): DataIO {
    this.#exchange.handBodyOn();
    return this.body;
  }

  /** @internal */
  get bodyReader(): BodyReader {
    const { head, server, body } = this.#exchange;
    this.#bodyReader ??= new BodyReader(head, server.limits, body);
    return this.#bodyReader;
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
    return this.bodyReader.stream;
  }

  /** What is left to read of the body: Infinity until a chunked body's end has arrived. */
  get byteCount(): number {
    return this.bodyReader.remaining + heldBack(this.bodyReader);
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
    const { resource } = this.#exchange.head;
    const { authority } = this.#exchange.context.origin;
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
  async Bytes(): Promise<Buffer> {
    return this.bodyReader.bytes();
  }

  /** The whole body, in the charset of its byte-order mark or Content-Type, or else UTF-8. */
  async Text(): Promise<string> {
    return this.#text();
  }

  async Json<Value = unknown>(): Promise<Value> {
    return andThen(this.#text(), (text) => toJson(text as string)) as Value;
  }

  /** A whole urlencoded or multipart form. */
  Form(options?: FormOptions): Promise<FormData> {
    return readForm(this.bodyReader, options);
  }

  /** The fields of a form without files, as they arrive. */
  Fields(): AsyncIterable<FormField> {
    return readFields(this.bodyReader);
  }

  /** The fields and files of a form, as they arrive. Files may be of any size. */
  Parts(options?: FormOptions): AsyncIterable<FormPart> {
    return readParts(this.bodyReader, options);
  }

  /** Waits for more of the body, after HTTP_READ_INCOMPLETE. */
  MoreData(): Promise<void> {
    return this.bodyReader.stream.arrival();
  }

  /** Answers with a string, bytes, a stream or async iterable, or any other value as JSON. */
  Reply(status: number, body?: ReplyBody, headers?: ReplyHeaders): void {
    this.responder.send(status, body, headers);
  }

  SendReply(response: HTTPResponse): void {
    const ours = isFetchResponse(response) ? fromFetch(response) : response;
    checkArgument('SendReply: the response', ours, RESPONSE);
    this.responder.sendResponse(ours);
  }

  /** Starts a reply whose body is written to the result. It ends when MessageReceived settles. */
  BeginReply(status: number, headers?: ReplyHeaders): DataIO {
    return this.responder.begin(status, headers);
  }

  /** The same as a Node Writable, for libraries that pipe. The reply ends when that does. */
  BeginStream(status: number, headers?: ReplyHeaders): Writable {
    return this.responder.beginStream(status, headers);
  }

  /** Sends 103 Early Hints, such as a `Link` to preload, ahead of the reply. */
  SendHints(headers: ReplyHeaders): void {
    const { fields } = new ReplyHead(headers);
    if (this.responder.isOpen()) this.#exchange.reply.interim(103, fields);
  }

  /** Starts a reply of server-sent events. */
  BeginEvents(headers?: ReplyHeaders): EventStream {
    const { context, server } = this.#exchange;
    return new EventStream({ responder: this.responder, context, server }, headers);
  }

  /** What a URL may not hold is percent-encoded. Escapes that are there already stay. */
  Redirect(location: string | URL, status = 302): void {
    checkArgument('Redirect: the status', status, REDIRECT);
    this.Reply(status, undefined, { Location: escapeLocation(String(location)) });
  }

  /** The raw connection, for a handler that prints its own status line. It reads as `body` does. */
  GetReplyIO(): DataIO {
    const { responder } = this;
    const { reply } = this.#exchange;
    let io = rawReplies.get(reply);
    if (io && !isSilenced(this)) return io;
    if (!responder.isOpen()) return responder.begin(200);
    reply.beginPrinted();
    io = new RawReplyIO(reply, () => this.body);
    rawReplies.set(reply, io);
    return io;
  }

  /** Lets `filter` change the reply, an error's too, before it is sent. The last added runs first. */
  BeforeReply(filter: (response: HTTPResponse) => void): void {
    checkArgument('BeforeReply: the filter', filter, is.function);
    const { responder } = this;
    if (responder.isOpen()) responder.filters.add(filter);
  }

  /** Runs `work` once the exchange is over. The connection does not wait for it, but a quit does. */
  AfterReply(work: () => unknown): void {
    checkArgument('AfterReply: the work', work, is.function);
    const { context, finished } = this.#exchange;
    context.afterwards(work, finished);
  }

  /** Sets a header of the reply to come, an error's too, unless that has one of the name. */
  SetHeader(name: string, value: HeaderValue): void {
    const { responder } = this;
    if (responder.isOpen()) responder.filters.setHeader(name, value);
  }

  /** Sets a field that follows the reply's body. Call it before the body ends. */
  SetTrailer(name: string, value: HeaderValue): void {
    const { reply, responder } = this.#exchange;
    if (!responder.isOverdue) reply.setTrailer(name, value);
  }

  /** Sets a cookie with the reply to come. By default it is HttpOnly, SameSite=Lax and for `/`. */
  SetCookie(name: string, value: string, options: CookieOptions = {}): void {
    const line = formatCookie(name, value, options, this.scheme === 'https');
    const { responder } = this;
    if (responder.isOpen()) responder.filters.addCookie(line);
  }

  /** Compresses the reply to come with Brotli or gzip, if its type, size and client suit that. */
  CompressReply(): void {
    const exchange = this.#exchange;
    this.BeforeReply((response) => compress(response, this, exchange.contextIfAny?.unmodified));
  }

  /**
   * Lets this connection's copy of `handler` take the request, its authentication included, under
   * `path` (decoded) if given. Returns what its MessageReceived returns.
   */
  PassTo(handler: HTTPHandler, path?: string): unknown {
    const exchange = this.#exchange;
    if (exchange.responder.isOverdue && isSilenced(this)) return undefined;
    const encoded = path === undefined ? this.encodedPath : redirectedPath(this.encodedPath, path);
    exchange.request = new HTTPRequest(exchange, encoded, this);
    const result = exchange.copies.pass(handler, exchange.request, exchange);
    if (isPromise(result)) exchange.waitFor(result, this);
    else if (result === false) exchange.stream.closeConnection();
    return result;
  }

  /**
   * Answers an Upgrade request with 101, or CONNECT with 200, and returns the raw connection.
   * It closes when MessageReceived settles.
   */
  Upgrade(headers?: ReplyHeaders): DataIO {
    return upgrade(this.#inTime(), headers);
  }

  /** Completes the handshake and returns a `ws` socket, which outlives MessageReceived. */
  AcceptWebSocket(options?: WebSocketOptions): WebSocket {
    return acceptWebSocket(this.#inTime(), options);
  }

  /**
   * Hands over the socket of an Upgrade or CONNECT request with nothing written, for a library
   * that does its own handshake. It outlives MessageReceived, and the caller must close it.
   */
  TakeSocket(): Duplex {
    return takeSocket(this.#inTime());
  }

  /** A connection cannot be had in pretence, so a late route gets the deadline's error. */
  #inTime(): Exchange {
    if (isSilenced(this)) throw this.#exchange.context.abortReason;
    return this.#exchange;
  }

  #text(): string | Promise<string> {
    const charset = declaredCharset(this.#exchange.head);
    const decode = (bytes: unknown): string => toText(bytes as Buffer, 'The body', charset);
    return andThen(this.bodyReader.bytes(), decode) as string | Promise<string>;
  }
}
