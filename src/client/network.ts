import { LONGEST_DELAY } from '../utils/turn.ts';
import type { Address } from './address.ts';
import type { ClientState } from './client-state.ts';
import { notReplayable } from './failures.ts';
import { Authenticator } from './request/auth.ts';
import { keepCookies } from './request/cookies.ts';
import { decodeBody } from './request/decode.ts';
import { awaitOpenUpload, awaitUpload } from './request/early-replies.ts';
import type { Message } from './request/message.ts';
import type { HTTPClientResponse } from './request/response.ts';
import {
  backoff,
  LONGEST_PAUSE,
  mayRepeatAfterError,
  mayRepeatAfterStatus,
} from './request/retries.ts';
import type { Transfer } from './request/transfer.ts';
import type { Settings } from './settings.ts';
import { TunnelRefused } from './transport/dial.ts';
import type { Transport } from './transport/transport.ts';

/** What lies below the cache for one transfer: the proxy, retries, new cookies and decoding. */
export class Network {
  readonly transfer: Transfer;
  /** The latest message as it left, with what filters and logins added. */
  sent: Message | undefined;
  proxyAuth: Authenticator | undefined;

  readonly #client: ClientState;
  readonly #transport: Transport;
  readonly #settings: Settings;
  #proxy: Address | undefined;

  constructor(client: ClientState, transport: Transport, settings: Settings, transfer: Transfer) {
    this.#client = client;
    this.#transport = transport;
    this.#settings = settings;
    this.transfer = transfer;
  }

  get mayFollowUp(): boolean {
    return this.transfer.furtherRequests < (this.#settings.options.maxRetry ?? 6);
  }

  /** The same way out, for work that outlives this transfer. */
  for(transfer: Transfer): Network {
    const options = { ...this.#settings.options, onInterim: undefined };
    return new Network(this.#client, this.#transport, { ...this.#settings, options }, transfer);
  }

  /** The response's body is as it was sent: see `decode`. */
  send(message: Message): Promise<HTTPClientResponse> {
    const { retries, cookies } = this.#settings.options;
    const proxy = this.#chooseProxy(message.address);
    if (retries) return this.#sendWithRetries(message, retries);
    if (proxy || cookies || message.payload) return this.#sendOnce(message);
    return this.#transmit(message);
  }

  decode(response: HTTPClientResponse): HTTPClientResponse {
    const { options, limits } = this.#settings;
    // It belongs to the connection, and so is no part of even a raw body.
    if (response.transferCoding) {
      const remedy = "The server's Transfer-Encoding is at fault.";
      response.body = decodeBody(response.body, response.transferCoding, limits.bodyBytes, remedy);
    }
    const coding = options.decode !== false && response.FindHeader('Content-Encoding');
    if (coding && response.status !== 206) {
      response.body = decodeBody(response.body, coding, limits.bodyBytes);
    }
    return response;
  }

  /** Resolves to whether the challenge has a new answer. */
  async meet(auth: Authenticator | undefined, challenge: string | undefined): Promise<boolean> {
    if (!auth || !this.sent || !this.mayFollowUp) return false;
    return this.wait(auth.meet(challenge, this.sent));
  }

  /** Waits no longer than until `Kill()`, a signal or the client's `Close()`. */
  wait<Value>(work: Value | Promise<Value>): Promise<Value> {
    return this.#transport.whileOpen(this.transfer, work);
  }

  /** Waits for `delay`, or until `work` is done if that is sooner. */
  async pause(delay: number, work?: Promise<unknown>): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    const waiting = new Promise((resolve) => {
      timer = setTimeout(resolve, Math.min(delay, LONGEST_DELAY));
      work?.then(resolve, resolve);
    });
    await this.wait(waiting).finally(() => clearTimeout(timer));
  }

  async #sendWithRetries(message: Message, retries: number): Promise<HTTPClientResponse> {
    const { retryDelay, maxRetryAfter = 0 } = this.#settings.options;
    for (let attempt = 0; attempt < retries; attempt++) {
      let asked = 0;
      try {
        const response = await this.#sendOnce(message);
        if (!mayRepeatAfterStatus(message, response.status)) return response;
        asked = response.retryAfter ?? 0;
        if (asked > Math.max(maxRetryAfter, LONGEST_PAUSE)) return response;
        response.body.Close();
      } catch (error) {
        if (this.transfer.killed || !mayRepeatAfterError(message, error)) throw error;
      }
      await this.pause(Math.max(asked, backoff(attempt, retryDelay)));
    }
    return this.#sendOnce(message);
  }

  async #sendOnce(message: Message): Promise<HTTPClientResponse> {
    const { address, payload } = message;
    if (payload?.spent) throw notReplayable();
    if (payload?.check) await this.wait(payload.check());
    let response: HTTPClientResponse;
    try {
      response = await this.#transmit(this.proxyAuth?.sign(message) ?? message);
    } catch (error) {
      const isChallenge = error instanceof TunnelRefused && error.status === 407;
      if (!isChallenge || !(await this.meet(this.proxyAuth, error.challenge))) throw error;
      this.transfer.furtherRequests++;
      return this.#sendOnce(message);
    }
    const { cookies } = this.#settings.options;
    const { uploaded } = this.transfer;
    try {
      if (cookies) {
        await this.wait(
          keepCookies(this.#client.jarFor(cookies), address.href, response.rawHeaders),
        );
      }
      if (uploaded && response.ok) {
        await (payload?.isOpenEnded ? awaitOpenUpload : awaitUpload)(response, uploaded);
      }
      return response;
    } catch (error) {
      response.body.Close();
      response.socket?.destroy();
      throw error;
    }
  }

  #transmit(message: Message): Promise<HTTPClientResponse> {
    this.sent = message;
    this.transfer.uploaded = undefined;
    return this.#transport.send(message, this.#proxy, this.#settings, this.transfer);
  }

  #chooseProxy(address: Address): Address | undefined {
    const { options } = this.#settings;
    const proxy = this.#client.proxyFor(address, options.proxy);
    if (proxy?.origin !== this.#proxy?.origin) {
      const source = proxy && (options.proxyCredentials ?? proxy.credentials);
      this.#proxy = proxy;
      this.proxyAuth = proxy && source && new Authenticator('Proxy-Authorization', source, proxy);
    }
    return proxy;
  }
}
