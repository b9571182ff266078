import { BehttpError } from '../../utils/errors.ts';
import { checkArgument, rule } from '../../utils/options.ts';
import { findField, type HeaderValue } from '../../wire/fields.ts';
import { requestLine } from '../../wire/http1/serialize.ts';
import { addressOf } from '../address.ts';
import { aborted } from '../failures.ts';
import type { AfterFilter, BeforeFilter, ClientRequestOptions } from '../options.ts';
import { forRange, type HeaderEdits, readHeaders, without } from './headers.ts';
import type { Message } from './message.ts';
import type { HTTPClientResponse } from './response.ts';
import { Transfer } from './transfer.ts';

const FILTER = rule(
  'a filter or a status',
  (value) => Number.isInteger(value) || typeof (Object(value).run ?? value) === 'function',
);

/** A request's client, with the options that the request was made with. */
export interface RequestOwner {
  readonly settings: {
    readonly options: ClientRequestOptions;
    readonly headers: HeaderEdits;
    readonly signals: readonly AbortSignal[];
  };
  send(request: HTTPClientRequest, transfer: Transfer): Promise<HTTPClientResponse>;
  withoutFilter(filter: object | number): RequestOwner;
  duplicate(request: HTTPClientRequest, options: ClientRequestOptions): HTTPClientRequest;
}

/** A request that can be changed, sent, killed and sent again. `client.NewRequest` makes one. */
export class HTTPClientRequest {
  /** @internal */
  owner: RequestOwner;
  /** @internal */
  message: Message;

  /** Shared with the stand-ins that filters are given. */
  #state: { context: unknown; transfer: Transfer | undefined };

  /** @internal */
  constructor(owner: RequestOwner, message: Message) {
    this.owner = owner;
    this.message = message;
    this.#state = { context: owner.settings.options.context, transfer: undefined };
  }

  get method(): string {
    return this.message.method;
  }

  set method(method: string) {
    this.message = { ...this.message, method: methodName(method) };
  }

  get url(): string {
    return this.message.address.href;
  }

  /** A relative URL is resolved against the current one. */
  set url(url: string | URL) {
    this.message = { ...this.message, address: addressOf(url, this.url), target: undefined };
  }

  /** Anything of yours, for filters and callbacks to find. */
  get context(): unknown {
    return this.#state.context;
  }

  set context(context: unknown) {
    this.#state.context = context;
  }

  /** All that went wrong in the latest sending, oldest first, even if it was overcome. */
  get errors(): readonly Error[] {
    return this.#state.transfer?.errors ?? [];
  }

  /** With heads and chunk lines. Like the other counts, it spans redirects and retries. */
  get bytesRead(): number {
    return this.#state.transfer?.bytesRead ?? 0;
  }

  get bytesWritten(): number {
    return this.#state.transfer?.bytesWritten ?? 0;
  }

  /** Before decoding. */
  get bodyRead(): number {
    return this.#state.transfer?.bodyRead ?? 0;
  }

  get bodyWritten(): number {
    return this.#state.transfer?.bodyWritten ?? 0;
  }

  FindHeader(name: string): string | undefined {
    return findField(this.message.fields, name);
  }

  /** Adds a line beside any that have the same name. */
  AddHeader(name: string, value: HeaderValue): this {
    const fields = this.message.fields.concat(readHeaders([[name, value]]).fields);
    this.message = { ...this.message, fields: /^range$/i.test(name) ? forRange(fields) : fields };
    return this;
  }

  RemoveHeader(name: string): this {
    this.message = { ...this.message, fields: without(this.message.fields, [name.toLowerCase()]) };
    return this;
  }

  /** Leaves a filter out from the next `Send` on. A status stands for the filters that name it. */
  RemoveFilter(filter: BeforeFilter | AfterFilter | number): this {
    checkArgument('RemoveFilter: filter', filter, FILTER);
    this.owner = this.owner.withoutFilter(filter);
    return this;
  }

  /** Resolves when the final reply's head has arrived. Counts and errors start afresh. */
  Send(): Promise<HTTPClientResponse> {
    if (this.#state.transfer?.running) {
      const message = 'This request is already being sent. Send a Duplicate() of it.';
      return Promise.reject(new BehttpError('BEHTTP_INVALID_STATE', message));
    }
    this.#state.transfer = new Transfer(this.owner.settings.signals);
    return this.owner.send(this, this.#state.transfer);
  }

  /** After `Send`: resolves when the whole body has left, and rejects if it never will or `Send` did. */
  async Sent(): Promise<void> {
    const { transfer } = this.#state;
    if (transfer === undefined || transfer.running) {
      throw new BehttpError('BEHTTP_INVALID_STATE', 'Await Send() before you call Sent().');
    }
    if (transfer.failure) throw transfer.failure;
    await transfer.uploaded;
  }

  /** Ends the latest sending: `Send`, or the reading of the body, rejects with BEHTTP_ABORTED. */
  Kill(): void {
    this.#state.transfer?.kill(aborted('Kill()'));
  }

  /** An unsent copy, with `options` laid over its own. */
  Duplicate(options: ClientRequestOptions = {}): HTTPClientRequest {
    return this.owner.duplicate(this, options);
  }

  /** @internal What a filter gets, so that its changes last for one hop only. */
  standIn(message: Message): HTTPClientRequest {
    const standIn = new HTTPClientRequest(this.owner, message);
    standIn.#state = this.#state;
    return standIn;
  }
}

/** Methods are case-sensitive, but nobody means a new one by "get". */
export function methodName(method: string): string {
  if (method === 'GET') return method;
  requestLine(method, '/');
  const isStandard = /^(?:get|head|post|put|patch|delete|options|trace|connect)$/i.test(method);
  return isStandard ? method.toUpperCase() : method;
}
