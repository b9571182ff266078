// Files, documents and the cache are imported on first use, since every worker loads this anew.
import { pathToFileURL } from 'node:url';
import { readAll } from '../utils/data-io.ts';
import { BehttpError } from '../utils/errors.ts';
import { checkArgument, checkOptions, invalidOption, is, rule } from '../utils/options.ts';
import type { DataSource } from '../utils/sources.ts';
import { parseURL, pathOf, quote, URL_LIKE } from './address.ts';
import { ClientState } from './client-state.ts';
import { Dispatcher } from './dispatcher.ts';
import type { SourceDocument } from './documents/documents.ts';
import type { FileOptions } from './documents/download.ts';
import { CLIENT_RULES, REQUEST_RULES, STREAM } from './option-rules.ts';
import type { ClientRequestOptions, HTTPClientOptions } from './options.ts';
import { type FormFields, formBody, formQuery, keywordQuery, withQuery } from './request/forms.ts';
import type { RequestBody } from './request/payload.ts';
import type { HTTPClientRequest } from './request/request.ts';
import type { HTTPClientResponse } from './request/response.ts';
import { saveToStream, sinkFor } from './request/save.ts';
import { Transfer } from './request/transfer.ts';
import { parseRules } from './rules/rules.ts';
import { DEFAULT_SETTINGS, extend } from './settings.ts';
import { Transport } from './transport/transport.ts';

type Where = string | URL;
type Reply = Promise<HTTPClientResponse>;

const FILE_RULES = { ...REQUEST_RULES, overwrite: is.boolean, resume: is.boolean };
const DESTINATIONS = rule(
  'a URL, or an array of one or more',
  (value) => [value].flat().length > 0 && [value].flat().every(URL_LIKE.accepts),
);
const MAX_RULE_FILE = 2 ** 20;

/**
 * An HTTP/1.1 client with a pool of connections. A 4xx or 5xx is a response, not a rejection.
 * @example
 * const client = new HTTPClient({ base: 'https://example.org/api/' });
 * const users = await (await client.Load('users')).Json();
 */
export class HTTPClient {
  readonly #dispatcher: Dispatcher;
  /** Sources have connections of their own, or one could hold the last that its upload needs. */
  readonly #sourceTransport: Transport;

  constructor(defaults: HTTPClientOptions = {}) {
    checkOptions('HTTPClient', defaults, CLIENT_RULES);
    if (defaults.base !== undefined) parseURL('', defaults.base);
    const settings = extend(DEFAULT_SETTINGS, defaults);
    this.#dispatcher = new Dispatcher(new ClientState(defaults), new Transport(defaults), settings);
    this.#sourceTransport = new Transport({ ...defaults, maxConnections: Infinity });
  }

  /** A request to keep: nothing is sent until its `Send()`. */
  NewRequest(method: string, url: Where, options?: ClientRequestOptions): HTTPClientRequest {
    const dispatcher = this.#dispatcher;
    return (options === undefined ? dispatcher : dispatcher.with(checked(options))).newRequest(
      method,
      url,
    );
  }

  /** Resolves when the final reply's head has arrived. */
  Request(method: string, url: Where, options?: ClientRequestOptions): Reply {
    try {
      return this.NewRequest(method, url, options).Send();
    } catch (error) {
      return Promise.reject(error);
    }
  }

  Load(url: Where, options?: ClientRequestOptions): Reply {
    return this.Request('GET', url, options);
  }

  Head(url: Where, options?: ClientRequestOptions): Reply {
    return this.Request('HEAD', url, options);
  }

  Delete(url: Where, options?: ClientRequestOptions): Reply {
    return this.Request('DELETE', url, options);
  }

  /** A host with no slash after it, or `'*'`, asks about the whole server: `OPTIONS *`. */
  async Options(url: Where, options?: ClientRequestOptions): Reply {
    const isServer = typeof url === 'string' && /^(?:\*|https?:\/\/[^/?#]+)$/i.test(url);
    if (!isServer) return this.Request('OPTIONS', url, options);
    return this.Request('OPTIONS', url === '*' ? '/' : url, { target: '*', ...checked(options) });
  }

  Trace(url: Where, options?: ClientRequestOptions): Reply {
    return this.Request('TRACE', url, options);
  }

  async Put(url: Where, body: RequestBody, options?: ClientRequestOptions): Reply {
    return this.Request('PUT', url, withBody(body, options));
  }

  async Post(url: Where, body?: RequestBody, options?: ClientRequestOptions): Reply {
    return this.Request('POST', url, withBody(body, options));
  }

  /** GETs `url?one+two`. */
  async Search(
    url: Where,
    keywords: string | readonly string[],
    options?: ClientRequestOptions,
  ): Reply {
    return this.Load(withQuery(url, this.#base(options), keywordQuery(keywords)), options);
  }

  async GetForm(url: Where, fields: FormFields, options?: ClientRequestOptions): Reply {
    return this.Load(withQuery(url, this.#base(options), formQuery(fields)), options);
  }

  /** Urlencoded, or multipart if `fields` is a FormData or holds a Blob. */
  async PostForm(url: Where, fields: FormFields, options?: ClientRequestOptions): Reply {
    return this.Post(url, formBody(fields), options);
  }

  /** Saves a 2xx reply's body as it was sent. Any other reply keeps its body and makes no file. */
  async LoadToFile(
    url: Where,
    path: Where,
    options: ClientRequestOptions & FileOptions = {},
  ): Reply {
    checkArgument('LoadToFile: path', path, is.path);
    checkOptions('LoadToFile', options, FILE_RULES);
    const { overwrite, resume, decode = false, ...rest } = options;
    const request = this.NewRequest('GET', url, { ...rest, decode });
    if (resume && (decode || request.FindHeader('Range'))) {
      throw invalidOption('LoadToFile', '"resume" cannot go with "decode" or "range"');
    }
    const { download } = await import('./documents/download.ts');
    const guard = (work: Promise<void>) => this.#whileOpen(request.owner.settings.signals, work);
    return download(request, pathOf(path), { overwrite, resume }, guard);
  }

  /** Writes a 2xx reply's body to `stream`, which is left open. Any other reply keeps its body. */
  async LoadToStream(url: Where, stream: DataSource, options?: ClientRequestOptions): Reply {
    checkArgument('LoadToStream: stream', stream, STREAM);
    const out = sinkFor(stream);
    const response = await this.Load(url, options);
    if (!response.ok) return response;
    const saving = response.wholeBody().then((body) => saveToStream(body, out));
    await this.#whileOpen(response.request.owner.settings.signals, saving);
    return response;
  }

  /** Streams a `file:`, `http(s):` or `ftp:` document into a PUT. `options` are the PUT's. */
  PutDocument(source: Where, destination: Where, options?: ClientRequestOptions): Reply;
  PutDocument(
    source: Where,
    destinations: readonly Where[],
    options?: ClientRequestOptions,
  ): Promise<HTTPClientResponse[]>;
  async PutDocument(source: Where, to: Where | readonly Where[], options?: ClientRequestOptions) {
    checkArgument('PutDocument: destination', to, DESTINATIONS);
    const requests = [to].flat().map((url) => this.NewRequest('PUT', url, withBody(null, options)));
    const url = parseURL(source, this.#base(options));
    const { signal, timeout, proxy, proxyCredentials } = options ?? {};
    const open = () => this.#open(url, { signal, timeout, proxy, proxyCredentials, decode: false });
    const { putDocument } = await import('./documents/put-document.ts');
    const responses = await putDocument(open, requests);
    return Array.isArray(to) ? responses : responses[0];
  }

  /** Adds the rules in a file, at a path or a URL, after those that the client has. */
  async LoadRules(source: Where, options?: ClientRequestOptions): Promise<void> {
    checkArgument('LoadRules: source', source, is.path);
    const isPath = typeof source === 'string' && !/^[a-z][a-z\d+.-]+:/i.test(source);
    const url = isPath ? pathToFileURL(source) : parseURL(source);
    const { body } = await this.#open(url, checked(options));
    const name = quote(source);
    const tooLarge = () =>
      new BehttpError('BEHTTP_INVALID_RULES', `${name} is over 1 MiB. Is it a rule file?`);
    const bytes = await readAll(body, MAX_RULE_FILE, tooLarge).finally(() => body.Close());
    for (const each of parseRules(bytes, name)) this.#dispatcher.client.rules.push(each);
  }

  /** Closes every connection. What is under way, or sent later, rejects with BEHTTP_ABORTED. */
  Close(): void {
    this.#dispatcher.transport.close();
    this.#sourceTransport.close();
  }

  #base(options: ClientRequestOptions | undefined): Where | undefined {
    return checked(options).base ?? this.#dispatcher.settings.options.base;
  }

  async #open(url: URL, options: ClientRequestOptions): Promise<SourceDocument> {
    const dispatcher = this.#dispatcher.with(options, this.#sourceTransport);
    const { settings } = dispatcher;
    const load = () => dispatcher.newRequest('GET', url).Send();
    const { openGuarded } = await import('./documents/documents.ts');
    const guard = (work: Promise<void>) => this.#whileOpen(settings.signals, work);
    return openGuarded(url, { timeout: settings.timeout, load }, guard);
  }

  /** Lets a signal, or `Close`, end the wait for something that is not a request. */
  #whileOpen<Value>(signals: readonly AbortSignal[], work: Promise<Value>): Promise<Value> {
    const transfer = new Transfer(signals);
    return this.#dispatcher.transport.whileOpen(transfer, work).finally(() => transfer.handOver());
  }
}

function checked(options: ClientRequestOptions = {}): ClientRequestOptions {
  checkOptions('HTTPClient', options, REQUEST_RULES);
  return options;
}

function withBody(body: RequestBody | undefined, options?: ClientRequestOptions) {
  if (options === undefined) return { body };
  if (body === undefined) return options;
  if (checked(options).body === undefined) return { ...options, body };
  throw invalidOption('HTTPClient', 'the body is given twice. Leave out the option "body"');
}
