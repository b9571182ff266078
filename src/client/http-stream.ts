import { isData, toBuffer } from '../utils/bytes.ts';
import { DataIO } from '../utils/data-io.ts';
import { BehttpError } from '../utils/errors.ts';
import { io_getline } from '../utils/getline.ts';
import { checkArgument, checkOptions, is, rule } from '../utils/options.ts';
import { type Fields, findField } from '../wire/fields.ts';
import { fieldLines, requestLine } from '../wire/http1/serialize.ts';
import { quote } from './address.ts';
import { tooLarge } from './failures.ts';
import { CLIENT_RULES } from './option-rules.ts';
import type { HTTPClientOptions } from './options.ts';
import { readHeaders } from './request/headers.ts';
import type { HTTPClientResponse } from './request/response.ts';
import { DEFAULT_SETTINGS, extend, type Settings } from './settings.ts';
import { ManualExchange } from './transport/manual-exchange.ts';

export type HttpStreamOptions = Pick<HTTPClientOptions, 'timeout' | 'limits' | 'tls' | 'connect'>;

/** Each stage, and what it waits for. */
const NEXT_CALL = {
  closed: 'Connect()',
  connected: 'PutRequest()',
  headers: 'PutHeader() or EndHeaders()',
  body: 'Write() or GetReply()',
  waiting: 'awaiting GetReply()',
  reply: 'reading the reply, or Connect() for another request',
};

const { timeout, limits, tls, connect } = CLIENT_RULES;
const LF = 0x0a;
const DATA = rule('a string or bytes', isData);

/**
 * One request, made step by step on a connection of its own. Failures of the network do not
 * throw until the body is read: `GetCode()` is then -1, and `GetMessage()` says why.
 * @example
 * const stream = new HttpStream('example.org');
 * stream.PutRequest('GET', '/');
 * stream.EndHeaders();
 * await stream.GetReply();
 * for (let line; (line = await stream.ReadLine()) !== null; ) console.log(line);
 */
export class HttpStream extends DataIO {
  readonly #options: HttpStreamOptions;
  readonly #settings: Settings;
  #stage: keyof typeof NEXT_CALL = 'closed';
  #exchange: ManualExchange | undefined;
  #request = { method: '', target: '', fields: [] as Fields };
  #response: HTTPClientResponse | undefined;
  #debug = false;
  #lastByte = 0;

  /** With a `host` it starts to connect. There is no need to wait for that. */
  constructor(host = '', port = 0, options: HttpStreamOptions = {}) {
    super();
    checkOptions('HttpStream', options, { timeout, limits, tls, connect });
    this.#options = options;
    this.#settings = extend(DEFAULT_SETTINGS, options);
    if (host !== '') void this.Connect(host, port);
  }

  /** Why `GetCode()` is -1, if something has failed. */
  get error(): Error | undefined {
    return this.#exchange?.error;
  }

  /** `host` may end in a port, and may begin with `https://`. Closes any earlier connection. */
  Connect(host: string, port = 0): Promise<void> {
    checkArgument('Connect: host', host, is.string);
    checkArgument('Connect: port', port, rule('a number', Number.isFinite));
    this.Close();
    this.unread.clear();
    this.#response = undefined;
    this.#stage = 'connected';
    this.#trace('*', `Connecting to ${quote(host)}${port ? `, port ${port}` : ''}`);
    this.#exchange = new ManualExchange(host, port, this.#options, this.#settings);
    return this.#exchange.connected;
  }

  PutRequest(request: string, selector = '/'): void {
    this.#expect('PutRequest', 'connected');
    requestLine(request, selector);
    this.#request = { method: request, target: selector, fields: [] };
    this.#stage = 'headers';
  }

  PutHeader(header: string, arg: string | number): void {
    this.#expect('PutHeader', 'headers');
    checkArgument('PutHeader: arg', arg, is.either(is.string, rule('a number', Number.isFinite)));
    this.#request.fields.push(...readHeaders([[header, arg]]).fields);
  }

  /** Adds Host and `Connection: close`, unless they were put. */
  EndHeaders(): void {
    this.#expect('EndHeaders', 'headers');
    this.#stage = 'body';
    const { fields } = this.#request;
    if (!findField(fields, 'connection')) fields.push('Connection', 'close');
    // Otherwise the head waits for the next call, which shows whether there is a body.
    if (findField(fields, 'content-length') ?? findField(fields, 'transfer-encoding')) {
      this.#begin(true);
    }
  }

  /** Sends body bytes, in chunks if no Content-Length was put. Returns 0 once it is closed. */
  override Write(data: string | Uint8Array): number {
    checkArgument('Write: data', data, DATA);
    if (this.#stage === 'closed' && this.#exchange) return 0;
    this.#expect('Write', 'body');
    return this.#begin(true).write(toBuffer(data));
  }

  override async Flush(): Promise<void> {
    if (this.#stage === 'body') await this.#exchange?.flush();
  }

  /** Ends the request, and waits for the reply's head. */
  async GetReply(): Promise<void> {
    this.#expect('GetReply', 'body');
    const exchange = this.#begin(false);
    this.#stage = 'waiting';
    const response = await exchange.reply();
    if (exchange !== this.#exchange || this.#stage !== 'waiting') return;
    this.#stage = 'reply';
    this.#response = response;
    if (response === undefined) return this.#trace('*', this.GetMessage());
    const { version, status, reason, rawHeaders } = response;
    this.#trace('<', `HTTP/${version} ${status} ${reason}\r\n${fieldLines(rawHeaders)}`);
  }

  /** The status, or -1 before the reply and after a failure. */
  GetCode(): number {
    return this.error ? -1 : (this.#response?.status ?? -1);
  }

  /** The reason phrase, or what failed, or `''` before the reply. */
  GetMessage(): string {
    return this.error?.message ?? this.#response?.reason ?? '';
  }

  /** In any case. `''` if the reply has no such header. */
  GetHeader(header: string): string {
    if (this.#response === undefined) this.#expect('GetHeader', 'reply');
    return this.#response?.FindHeader(header) ?? '';
  }

  /** The next line without its LF, or `null` at the end. */
  async ReadLine(removeCr = true): Promise<string | null> {
    const line = await io_getline(this).catch((error) => {
      // io_getline speaks for a server, with an HTTPError.
      if (error.name !== 'HTTPError') throw error;
      throw new BehttpError(error.code, 'A line of the reply is over 1 MiB. Use Read() for it.');
    });
    return removeCr && line?.endsWith('\r') ? line.slice(0, -1) : line;
  }

  /** The lines before `line`, each with its LF. `line` is dropped. If it never comes, the rest. */
  async ReadUntil(line: string, removeCrs = true): Promise<string> {
    checkArgument('ReadUntil: line', line, is.string);
    const limit = this.#settings.limits.bufferedBytes;
    let text = '';
    for (;;) {
      const next = await this.ReadLine(false);
      if (next === null) return text;
      const hasEnd = this.unread.length > 0 || this.#lastByte === LF;
      const bare = next.endsWith('\r') ? next.slice(0, -1) : next;
      if (next === line || bare === line) return text;
      text += hasEnd ? `${removeCrs ? bare : next}\n` : next;
      if (text.length > limit) throw tooLarge('bufferedBytes', limit);
    }
  }

  /** Whether all of the body has been read. False while more may come. */
  Eof(): boolean {
    if (this.unread.length > 0) return false;
    if (this.#stage === 'closed') return this.#exchange !== undefined;
    return this.#stage === 'reply' && (this.#response === undefined || !this.#exchange?.hasMore);
  }

  /** Prints the heads that pass, and failures, on standard output. Secrets are left out. */
  SetDebugLevel(debugLevel: boolean | number): void {
    this.#debug = Boolean(debugLevel);
  }

  override Close(): void {
    this.#exchange?.close();
    this.#stage = 'closed';
  }

  protected override async Pull(): Promise<Buffer | null> {
    if (this.#stage === 'closed' && this.#response && !this.#exchange?.hasMore) return null;
    this.#expect('Read', 'reply');
    if (this.#response === undefined) throw this.error;
    const piece = await this.#response.body.Read();
    this.#lastByte = piece?.at(-1) ?? this.#lastByte;
    return piece;
  }

  #begin(hasBody: boolean): ManualExchange {
    const exchange = this.#exchange as ManualExchange;
    if (!exchange.begun) this.#trace('>', exchange.begin(this.#request, hasBody));
    return exchange;
  }

  #expect(call: string, stage: keyof typeof NEXT_CALL): void {
    if (this.#stage === stage) return;
    const message = `HttpStream: ${call}() is out of order. Next comes ${NEXT_CALL[this.#stage]}.`;
    throw new BehttpError('BEHTTP_INVALID_STATE', message);
  }

  #trace(mark: string, text: string): void {
    if (!this.#debug) return;
    for (const line of text.split('\r\n').filter(Boolean)) {
      const shown = line.replace(/^([\w-]*(?:authorization|cookie)): .*/is, '$1: (hidden)');
      console.log(`${mark} ${shown.replace(/\p{Cc}/gu, ' ')}`);
    }
  }
}
