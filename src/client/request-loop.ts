import { BehttpError, toError } from '../utils/errors.ts';
import { LONGEST_DELAY } from '../utils/turn.ts';
import { findField } from '../wire/fields.ts';
import { type Address, quote } from './address.ts';
import type { ClientState } from './client-state.ts';
import { notReplayable } from './failures.ts';
import { Authenticator, type ClientCredentials } from './request/auth.ts';
import { decodeBody } from './request/decode.ts';
import { without } from './request/headers.ts';
import type { Message } from './request/message.ts';
import { forOtherOrigin, redirection } from './request/redirects.ts';
import type { HTTPClientRequest } from './request/request.ts';
import { HTTPClientResponse } from './request/response.ts';
import { saveToStream, sinkFor } from './request/save.ts';
import type { Transfer } from './request/transfer.ts';
import { applyRules } from './rules/rules.ts';
import type { Settings } from './settings.ts';
import { TunnelRefused } from './transport/dial.ts';
import type { Transport } from './transport/transport.ts';

let cacheModule: Promise<typeof import('./cache/cache.ts')> | undefined;

/**
 * One sending of a request, hop by hop: rules, BEFORE filters, the cache, the network and AFTER
 * filters, and then again for as long as a reply asks for another request.
 */
export class RequestLoop {
  readonly #client: ClientState;
  readonly #transport: Transport;
  readonly #request: HTTPClientRequest;
  readonly #settings: Settings;
  readonly #transfer: Transfer;
  #retries = 0;
  /** The first hop's address. Credentials go to its origin only. */
  #firstHop: Address | undefined;
  #credentials: ClientCredentials | undefined;
  #originAuth: Authenticator | undefined;
  #proxyAuth: Authenticator | undefined;
  #proxy: Address | undefined;
  /** The latest message as it left, with what filters and logins added. */
  #sent: Message | undefined;

  constructor(
    client: ClientState,
    transport: Transport,
    settings: Settings,
    request: HTTPClientRequest,
    transfer: Transfer,
  ) {
    this.#client = client;
    this.#transport = transport;
    this.#request = request;
    this.#settings = settings;
    this.#transfer = transfer;
    const { onProgress } = settings.options;
    const { payload } = request.message;
    if (onProgress) transfer.onProgress = (progress) => onProgress(progress, request);
    if (payload?.release) transfer.onEnd = () => payload.release?.();
  }

  async run(): Promise<HTTPClientResponse> {
    const { before, after, options } = this.#settings;
    let response: HTTPClientResponse | undefined;
    try {
      for (let message = this.#arriveAt(this.#request.message); ; this.#retries++) {
        const filtered = before.length > 0 ? await this.#runBefore(message) : message;
        response = filtered instanceof HTTPClientResponse ? filtered : await this.#fetch(filtered);
        this.#label(response, message);
        const outcome = after.length > 0 ? await this.#runAfter(message, response) : response;
        let next: Message | undefined;
        if (outcome instanceof HTTPClientResponse) {
          response = outcome;
          if (response.status > 300) next = await this.#followUp(message, response);
        } else {
          next = this.#withinLimit(outcome, 'AFTER filters');
        }
        if (next === undefined) break;
        response.body.Close();
        message = next === message ? next : this.#arriveAt(next);
      }
      if (options.errorStream && response.status >= 400) {
        await this.#transfer.race(saveToStream(response.body, sinkFor(options.errorStream)));
      }
      if (this.#transfer.killed) throw this.#transfer.killed;
      return response;
    } catch (thrown) {
      response?.body.Close();
      response?.socket?.destroy();
      this.#transfer.note(toError(thrown));
      throw thrown;
    } finally {
      this.#transfer.handOver();
    }
  }

  /** Applies the rules to a new URL, and settles which secrets may go there. */
  #arriveAt(given: Message): Message {
    const address = applyRules(this.#client.rules, given.address);
    let message = address === given.address ? given : { ...given, address, target: undefined };
    if (this.#firstHop === undefined) {
      this.#firstHop = address;
      this.#credentials = given.address.credentials ?? this.#settings.options.credentials;
    } else if (address.origin !== this.#firstHop.origin) {
      message = forOtherOrigin(message);
      // A function is told who asks, and decides for itself.
      if (typeof this.#credentials !== 'function') this.#credentials = undefined;
    }
    const source = this.#credentials;
    this.#originAuth = source && new Authenticator('Authorization', source, address);
    return message;
  }

  async #runBefore(message: Message): Promise<Message | HTTPClientResponse> {
    const request = this.#request.standIn(message);
    this.#sent = undefined;
    for (const filter of this.#settings.before) {
      if (!filter.applies(request.url)) continue;
      const outcome = await this.#transfer.race(filter.run(request));
      if (outcome instanceof HTTPClientResponse) return outcome;
    }
    return request.message;
  }

  async #runAfter(message: Message, given: HTTPClientResponse) {
    const request = this.#request.standIn(message);
    let response = given;
    for (const filter of this.#settings.after) {
      if (!filter.applies(response.url, response.status)) continue;
      const outcome = await this.#transfer.race(filter.run(response, request));
      if (outcome === request) return request.message;
      if (outcome instanceof HTTPClientResponse) response = this.#label(outcome, message);
    }
    return response;
  }

  #label(response: HTTPClientResponse, message: Message): HTTPClientResponse {
    response.url ||= (this.#sent ?? message).address.href;
    response.request = this.#request;
    response.bufferedBytes = this.#settings.limits.bufferedBytes;
    return response;
  }

  #fetch(given: Message): Promise<HTTPClientResponse> {
    this.#transport.checkOpen();
    if (this.#transfer.killed) throw this.#transfer.killed;
    const message = this.#originAuth?.sign(given) ?? given;
    const { cache, offline, reload } = this.#settings.options;
    this.#sent = message;
    return cache || offline || reload ? this.#throughCache(message) : this.#transmit(message);
  }

  async #throughCache(message: Message): Promise<HTTPClientResponse> {
    cacheModule ??= import('./cache/cache.ts');
    const { throughCache } = await cacheModule;
    const settings = this.#settings;
    const store = await this.#client.storeFor(settings.options.cache);
    const transmit = (each: Message) => this.#transmit(each);
    return throughCache({ store, settings, transfer: this.#transfer, transmit }, message);
  }

  async #transmit(given: Message): Promise<HTTPClientResponse> {
    const settings = this.#settings;
    const proxy = this.#chooseProxy(given.address);
    if (given.payload?.spent) throw notReplayable();
    const message = this.#proxyAuth?.sign(given) ?? given;
    this.#sent = message;
    let response: HTTPClientResponse;
    try {
      response = await this.#transport.send(message, proxy, settings, this.#transfer);
    } catch (error) {
      const isChallenge = error instanceof TunnelRefused && error.status === 407;
      if (!isChallenge || !(await this.#meet(this.#proxyAuth, error.challenge))) throw error;
      this.#retries++;
      return this.#transmit(given);
    }
    const coding = settings.options.decode !== false && response.FindHeader('Content-Encoding');
    if (coding && response.status !== 206) {
      response.body = decodeBody(response.body, coding, settings.limits.bodyBytes);
    }
    return response;
  }

  #chooseProxy(address: Address): Address | undefined {
    const proxy = this.#client.proxyFor(address, this.#settings.options.proxy);
    if (proxy?.origin !== this.#proxy?.origin) {
      const source = proxy && (this.#settings.options.proxyCredentials ?? proxy.credentials);
      this.#proxy = proxy;
      this.#proxyAuth = proxy && source && new Authenticator('Proxy-Authorization', source, proxy);
    }
    return proxy;
  }

  /** The next request, if the reply asks for one that can be made. */
  async #followUp(message: Message, response: HTTPClientResponse): Promise<Message | undefined> {
    const { followRedirects, maxRetryAfter } = this.#settings.options;
    const { status } = response;
    let again = false;
    if (status < 400) {
      const next = followRedirects === false ? undefined : redirection(message, response);
      return next && this.#withinLimit(next, 'Redirects');
    } else if (status === 401) {
      again = await this.#meet(this.#originAuth, response.FindHeader('WWW-Authenticate'));
    } else if (status === 407 && !message.address.secure) {
      // Inside a tunnel it would be the origin that asks for the proxy's password.
      again = await this.#meet(this.#proxyAuth, response.FindHeader('Proxy-Authenticate'));
    } else if (status === 417 && this.#mayRetry && this.#settings.options.expectContinue) {
      if (!findField(message.fields, 'expect')) return undefined;
      return { ...message, fields: without(message.fields, ['expect']) };
    } else if ((status === 429 || status === 503) && this.#mayRetry && maxRetryAfter) {
      const delay = response.retryAfter ?? Infinity;
      again = delay <= maxRetryAfter && !message.payload?.spent;
      if (again) await this.#waitOut(response, delay);
    }
    return again ? message : undefined;
  }

  get #mayRetry(): boolean {
    return this.#retries < (this.#settings.options.maxRetry ?? 6);
  }

  #withinLimit(next: Message, asker: string): Message {
    if (this.#mayRetry) return next;
    throw new BehttpError(
      'BEHTTP_TOO_MANY_RETRIES',
      `${asker} asked for more than ${this.#retries} further requests, last for ` +
        `${quote(next.address.href)}. If that is no loop, raise "maxRetry".`,
    );
  }

  async #meet(auth: Authenticator | undefined, challenge: string | undefined): Promise<boolean> {
    if (!auth || !this.#sent || !this.#mayRetry) return false;
    return this.#transfer.race(auth.meet(challenge, this.#sent));
  }

  async #waitOut(response: HTTPClientResponse, delay: number): Promise<void> {
    response.body.Close();
    let timer: NodeJS.Timeout | undefined;
    const waiting = new Promise((resolve) => {
      timer = setTimeout(resolve, Math.min(delay, LONGEST_DELAY));
    });
    await this.#transport.whileOpen(this.#transfer, waiting).finally(() => clearTimeout(timer));
  }
}
