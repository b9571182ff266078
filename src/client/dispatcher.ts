import { checkOptions, invalidOption } from '../utils/options.ts';
import { findField } from '../wire/fields.ts';
import { addressOf } from './address.ts';
import type { ClientState } from './client-state.ts';
import { REQUEST_RULES } from './option-rules.ts';
import type { ClientRequestOptions } from './options.ts';
import type { Filter } from './request/filters.ts';
import { overlay, readHeaders, without } from './request/headers.ts';
import type { Message } from './request/message.ts';
import { type Payload, payloadOf } from './request/payload.ts';
import { HTTPClientRequest, methodName, type RequestOwner } from './request/request.ts';
import type { HTTPClientResponse } from './request/response.ts';
import type { Transfer } from './request/transfer.ts';
import { RequestLoop } from './request-loop.ts';
import { extend, type Settings } from './settings.ts';
import type { Transport } from './transport/transport.ts';

/** Makes and sends a client's requests, under one set of options. */
export class Dispatcher implements RequestOwner {
  readonly client: ClientState;
  readonly transport: Transport;
  readonly settings: Settings;

  constructor(client: ClientState, transport: Transport, settings: Settings) {
    this.client = client;
    this.transport = transport;
    this.settings = settings;
  }

  /** Another, with checked `options` laid over these. */
  with(options: ClientRequestOptions, transport = this.transport): Dispatcher {
    return new Dispatcher(this.client, transport, extend(this.settings, options));
  }

  withoutFilter(unwanted: object | number): Dispatcher {
    const { client, transport, settings } = this;
    const stays = ({ given, run, statuses }: Filter<object>) =>
      typeof unwanted === 'number'
        ? !statuses?.includes(unwanted)
        : given !== unwanted && run !== unwanted;
    const [before, after] = [settings.before.filter(stays), settings.after.filter(stays)];
    return new Dispatcher(client, transport, { ...settings, before, after });
  }

  newRequest(method: string, url: string | URL): HTTPClientRequest {
    return new HTTPClientRequest(this, firstMessage(method, url, this.settings));
  }

  send(request: HTTPClientRequest, transfer: Transfer): Promise<HTTPClientResponse> {
    return new RequestLoop(this.client, this.transport, this.settings, request, transfer).run();
  }

  duplicate(request: HTTPClientRequest, options: ClientRequestOptions): HTTPClientRequest {
    checkOptions('Duplicate', options, REQUEST_RULES);
    const owner = this.with({ context: request.context, ...options });
    const { method, address, target, payload } = request.message;
    const newPayload = options.body === undefined ? payload : payloadOf(options.body);
    // What AddHeader and RemoveHeader did carries over, unless the new options say otherwise.
    const named = options.headers ? readHeaders(options.headers).names : [];
    const names = changedNames(fieldsFor(this.settings, payload), request.message.fields);
    const kept = names.filter((name) => !named.includes(name));
    const edited = request.message.fields.filter((_, index, all) =>
      kept.includes((all[index - (index % 2)] as string).toLowerCase()),
    );
    return new HTTPClientRequest(owner, {
      method,
      address,
      target: options.target ?? target,
      fields: overlay(fieldsFor(owner.settings, newPayload), { names: kept, fields: edited }),
      payload: newPayload,
    });
  }
}

function firstMessage(method: string, url: string | URL, settings: Settings): Message {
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
