import { BehttpError, toError } from '../utils/errors.ts';
import { findField } from '../wire/fields.ts';
import { type Address, quote } from './address.ts';
import type { ClientState } from './client-state.ts';
import { Network } from './network.ts';
import { Authenticator, type ClientCredentials } from './request/auth.ts';
import { withCookies } from './request/cookies.ts';
import { without } from './request/headers.ts';
import type { Message } from './request/message.ts';
import type { Payload } from './request/payload.ts';
import { forOtherOrigin, redirection } from './request/redirects.ts';
import { HTTPClientRequest } from './request/request.ts';
import { HTTPClientResponse } from './request/response.ts';
import { saveToStream, sinkFor } from './request/save.ts';
import type { Transfer } from './request/transfer.ts';
import { applyRules } from './rules/rules.ts';
import type { Settings } from './settings.ts';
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
  readonly #network: Network;
  /** Credentials go to its origin only. */
  #firstHop: Address | undefined;
  #credentials: ClientCredentials | undefined;
  #originAuth: Authenticator | undefined;
  /** This hop goes to the URL of the one before it. */
  #isRepeat = false;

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
    this.#network = new Network(client, transport, settings, transfer);
    const { onProgress } = settings.options;
    if (onProgress) transfer.onProgress = (progress) => onProgress(progress, request);
    this.#releaseAtEnd(request.message.payload);
  }

  async run(): Promise<HTTPClientResponse> {
    const { before, after, options } = this.#settings;
    const isDirect = !(options.cache || options.offline || options.reload || options.cookies);
    const network = this.#network;
    let response: HTTPClientResponse | undefined;
    try {
      for (
        let message = this.#arriveAt(this.#request.message);
        ;
        this.#transfer.furtherRequests++
      ) {
        const filtered = before.length > 0 ? await this.#runBefore(message) : message;
        if (filtered instanceof HTTPClientResponse) response = filtered;
        else if (isDirect) response = network.decode(await network.send(this.#sign(filtered)));
        else response = await this.#fetch(this.#sign(filtered));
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
        this.#isRepeat = next.address.href === message.address.href;
        // A URL that the rules have made must not meet them a second time.
        message = this.#isRepeat ? next : this.#arriveAt(next);
      }
      if (options.errorStream && response.status >= 400) {
        const out = sinkFor(options.errorStream);
        await network.wait(response.wholeBody().then((body) => saveToStream(body, out)));
      }
      if (this.#transfer.killed) throw this.#transfer.killed;
      return response;
    } catch (thrown) {
      response?.body.Close();
      response?.socket?.destroy();
      this.#transfer.failure = toError(thrown);
      this.#transfer.note(this.#transfer.failure);
      throw thrown;
    } finally {
      this.#transfer.handOver();
    }
  }

  #releaseAtEnd(payload: Payload | undefined): void {
    if (payload?.release === undefined) return;
    const earlier = this.#transfer.onEnd;
    this.#transfer.onEnd = () => {
      earlier?.();
      payload.release?.();
    };
  }

  /** Applies the rules to a new URL, and settles which secrets may go there. */
  #arriveAt(given: Message): Message {
    let message = applyRules(this.#client.rules, given);
    const { address } = message;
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
    this.#network.sent = undefined;
    for (const filter of this.#settings.before) {
      if (!filter.applies(request.url)) continue;
      const outcome = await this.#network.wait(filter.run(request));
      if (outcome instanceof HTTPClientResponse) return outcome;
      // The original knows nothing of this hop, and could undo a redirect.
      const isOther = outcome instanceof HTTPClientRequest && outcome !== this.#request;
      if (isOther) request.message = this.#adopt(outcome, request.message);
    }
    return request.message;
  }

  async #runAfter(message: Message, given: HTTPClientResponse) {
    const request = this.#request.standIn(message);
    let response = given;
    for (const filter of this.#settings.after) {
      if (!filter.applies(response.url, response.status)) continue;
      response.watchBody();
      const outcome = await this.#network.wait(filter.run(response, request));
      if (outcome instanceof HTTPClientRequest && outcome !== this.#request)
        return this.#adopt(outcome, message);
      if (outcome instanceof HTTPClientResponse) response = this.#label(outcome, message);
    }
    return response;
  }

  /** A filter may return a `Duplicate`, with a body of its own. */
  #adopt({ message }: HTTPClientRequest, replaced: Message): Message {
    if (message.payload !== replaced.payload) this.#releaseAtEnd(message.payload);
    return message;
  }

  #label(response: HTTPClientResponse, message: Message): HTTPClientResponse {
    const { address } = this.#network.sent ?? message;
    response.url ||= address.href;
    response.fragment ??= address.fragment;
    response.request = this.#request;
    response.bufferedBytes = this.#settings.limits.bufferedBytes;
    return response;
  }

  #sign(message: Message): Message {
    this.#transport.checkOpen();
    if (this.#transfer.killed) throw this.#transfer.killed;
    return this.#originAuth?.sign(message) ?? message;
  }

  async #fetch(given: Message): Promise<HTTPClientResponse> {
    const network = this.#network;
    const settings = this.#settings;
    const { cache, offline, reload, cookies } = settings.options;
    const jar = cookies && this.#client.jarFor(cookies);
    const message = jar ? await network.wait(withCookies(jar, given)) : given;
    if (!(cache || offline || reload)) return network.decode(await network.send(message));
    network.sent = message;
    cacheModule ??= import('./cache/cache.ts');
    const { CacheLookup } = await cacheModule;
    const variants = await this.#client.cacheAt(cache);
    return new CacheLookup(variants, settings, network, message).answer(this.#isRepeat);
  }

  /** The next request, if the reply asks for one that can be made. */
  async #followUp(message: Message, response: HTTPClientResponse): Promise<Message | undefined> {
    const { followRedirects, maxRetryAfter, expectContinue } = this.#settings.options;
    const network = this.#network;
    const { status } = response;
    let again = false;
    if (status < 400) {
      const next = followRedirects === false ? undefined : redirection(message, response);
      return next && this.#withinLimit(next, 'Redirects');
    } else if (status === 401) {
      again = await network.meet(this.#originAuth, response.FindHeader('WWW-Authenticate'));
    } else if (status === 407 && !message.address.secure) {
      // Inside a tunnel it would be the origin that asks for the proxy's password.
      again = await network.meet(network.proxyAuth, response.FindHeader('Proxy-Authenticate'));
    } else if (status === 417 && network.mayFollowUp && expectContinue) {
      if (!findField(message.fields, 'expect')) return undefined;
      return { ...message, fields: without(message.fields, ['expect']) };
    } else if ((status === 429 || status === 503) && network.mayFollowUp && maxRetryAfter) {
      const delay = response.retryAfter ?? Infinity;
      if (delay > maxRetryAfter || message.payload?.spent) return undefined;
      response.body.Close();
      await network.pause(delay);
      again = true;
    }
    return again ? message : undefined;
  }

  #withinLimit(next: Message, asker: string): Message {
    if (this.#network.mayFollowUp) return next;
    throw new BehttpError(
      'BEHTTP_TOO_MANY_RETRIES',
      `${asker} asked for more than ${this.#transfer.furtherRequests} further requests, last for ` +
        `${quote(next.address.href)}. If that is no loop, raise "maxRetry".`,
    );
  }
}
