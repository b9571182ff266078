import { BehttpError } from '../../utils/errors.ts';
import { checkOptions, invalidOption } from '../../utils/options.ts';
import { findField } from '../../wire/fields.ts';
import { type HeaderValue, requestLine } from '../../wire/http1/serialize.ts';
import { Activity } from '../activity.ts';
import { addressOf } from '../address.ts';
import { aborted } from '../failures.ts';
import { type ClientRequestOptions, REQUEST_RULES } from '../options.ts';
import { extend, type Settings } from '../settings.ts';
import { overlay, readHeaders, without } from './headers.ts';
import type { Message } from './message.ts';
import { type Payload, payloadOf } from './payload.ts';
import type { HTTPClientResponse } from './response.ts';

export type Dispatch = (
  request: HTTPClientRequest,
  activity: Activity,
) => Promise<HTTPClientResponse>;

/** A request that can be changed, sent, killed and sent again. `client.NewRequest` makes one. */
export class HTTPClientRequest {
  /** @internal */
  readonly settings: Settings;
  /** @internal */
  message: Message;

  readonly #dispatch: Dispatch;
  /** Shared with the stand-ins that filters are given. */
  #state: { context: unknown; activity: Activity | undefined };

  /** @internal */
  constructor(dispatch: Dispatch, settings: Settings, message: Message) {
    this.#dispatch = dispatch;
    this.settings = settings;
    this.message = message;
    this.#state = { context: settings.options.context, activity: undefined };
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
    return this.#state.activity?.errors ?? [];
  }

  /** With heads and chunk lines. Like the other counts, it spans redirects and retries. */
  get bytesRead(): number {
    return this.#state.activity?.bytesRead ?? 0;
  }

  get bytesWritten(): number {
    return this.#state.activity?.bytesWritten ?? 0;
  }

  /** Before decoding. */
  get bodyRead(): number {
    return this.#state.activity?.bodyRead ?? 0;
  }

  get bodyWritten(): number {
    return this.#state.activity?.bodyWritten ?? 0;
  }

  FindHeader(name: string): string | undefined {
    return findField(this.message.fields, name);
  }

  /** Adds a line beside any that have the same name. */
  AddHeader(name: string, value: HeaderValue): this {
    const fields = this.message.fields.concat(readHeaders([[name, value]]).fields);
    this.message = { ...this.message, fields };
    return this;
  }

  RemoveHeader(name: string): this {
    this.message = { ...this.message, fields: without(this.message.fields, [name.toLowerCase()]) };
    return this;
  }

  /** Resolves when the final reply's head has arrived. Counts and errors start afresh. */
  Send(): Promise<HTTPClientResponse> {
    if (this.#state.activity?.running) {
      const message = 'This request is already being sent. Send a Duplicate() of it.';
      return Promise.reject(new BehttpError('BEHTTP_INVALID_STATE', message));
    }
    this.#state.activity = new Activity(this.settings.signals);
    return this.#dispatch(this, this.#state.activity);
  }

  /** Ends the latest sending: `Send`, or the reading of the body, rejects with BEHTTP_ABORTED. */
  Kill(): void {
    this.#state.activity?.kill(aborted('Kill()'));
  }

  /** An unsent copy, with `options` laid over its own. */
  Duplicate(options: ClientRequestOptions = {}): HTTPClientRequest {
    checkOptions('Duplicate', options, REQUEST_RULES);
    const settings = extend(this.settings, { context: this.context, ...options });
    const { method, address, target, payload } = this.message;
    const newPayload = options.body === undefined ? payload : payloadOf(options.body);
    // What AddHeader and RemoveHeader did carries over, unless the new options say otherwise.
    const named = options.headers ? readHeaders(options.headers).names : [];
    const names = changedNames(fieldsFor(this.settings, payload), this.message.fields);
    const kept = names.filter((name) => !named.includes(name));
    const edited = this.message.fields.filter((_, index, all) =>
      kept.includes((all[index - (index % 2)] as string).toLowerCase()),
    );
    return new HTTPClientRequest(this.#dispatch, settings, {
      method,
      address,
      target: options.target ?? target,
      fields: overlay(fieldsFor(settings, newPayload), { names: kept, fields: edited }),
      payload: newPayload,
    });
  }

  /** @internal What a filter gets, so that its changes last for one hop only. */
  standIn(message: Message): HTTPClientRequest {
    const standIn = new HTTPClientRequest(this.#dispatch, this.settings, message);
    standIn.#state = this.#state;
    return standIn;
  }
}

export function firstMessage(method: string, url: string | URL, settings: Settings): Message {
  const { base, body, target } = settings.options;
  const payload = payloadOf(body);
  const address = addressOf(url, base);
  if (payload && methodName(method) === 'TRACE') {
    throw invalidOption('HTTPClient', 'a TRACE request cannot have a body');
  }
  return {
    method: methodName(method),
    address,
    target,
    fields: fieldsFor(settings, payload),
    payload,
  };
}

function fieldsFor({ fields, headers, options }: Settings, payload?: Payload): string[] {
  if (payload === undefined) return fields;
  const added: string[] = [];
  const { type, typeIsKnown } = payload;
  if (type && (typeIsKnown || options.defaultHeaders !== false)) added.push('Content-Type', type);
  if (options.expectContinue && payload.length !== 0) added.push('Expect', '100-continue');
  return fields.concat(without(added, headers.names));
}

function changedNames(before: string[], after: string[]): string[] {
  const names = before.concat(after).filter((_, index) => index % 2 === 0);
  const changed = names.filter((name) => findField(before, name) !== findField(after, name));
  return changed.map((name) => name.toLowerCase());
}

/** Methods are case-sensitive, but nobody means a new one by "get". */
function methodName(method: string): string {
  if (method === 'GET') return method;
  requestLine(method, '/');
  const isStandard = /^(?:get|head|post|put|patch|delete|options|trace|connect)$/i.test(method);
  return isStandard ? method.toUpperCase() : method;
}
