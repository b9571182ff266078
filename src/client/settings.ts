import { withDefaults } from '../utils/options.ts';
import { type Fields, findField } from '../wire/fields.ts';
import type {
  AfterFunction,
  BeforeFunction,
  ClientLimits,
  ClientRequestOptions,
} from './options.ts';
import { checkCredentials } from './request/auth.ts';
import { addFilters, type Filter } from './request/filters.ts';
import { type HeaderEdits, overlay, readHeaders, without } from './request/headers.ts';
import { optionFields } from './request/option-headers.ts';
import { proxyAt } from './rules/proxy.ts';

/** Options made ready for use. Requests that set none share their client's. */
export interface Settings {
  /** The latest value of each option. Those that add up are below. */
  readonly options: ClientRequestOptions;
  readonly timeout: number;
  readonly limits: ClientLimits;
  readonly accept: NonNullable<ClientRequestOptions['accept']>;
  readonly headers: HeaderEdits;
  readonly omitsHost: boolean;
  /** The header lines that all of this comes to. */
  readonly fields: Fields;
  readonly before: readonly Filter<BeforeFunction>[];
  readonly after: readonly Filter<AfterFunction>[];
  readonly signals: readonly AbortSignal[];
}

export const DEFAULT_SETTINGS: Settings = {
  options: {},
  timeout: 30_000,
  limits: { headBytes: 64 * 1024, headers: 200, bodyBytes: Infinity, bufferedBytes: 256 * 2 ** 20 },
  accept: {},
  headers: { fields: [], names: [] },
  omitsHost: false,
  fields: [],
  before: [],
  after: [],
  signals: [],
};

/** Lays options, whose types have been checked, over `base`. */
export function extend(base: Settings, given: ClientRequestOptions): Settings {
  checkCredentials('credentials', given.credentials);
  checkCredentials('proxyCredentials', given.proxyCredentials);
  if (given.proxy) proxyAt(given.proxy, 'The option "proxy"');

  const from = (name: NonNullable<typeof given.override>[number]): Settings =>
    given.override?.includes(name) ? DEFAULT_SETTINGS : base;
  const options = merge(base.options, given);
  const accept = addAccept(from('accept').accept, given.accept);
  const headers = addHeaders(from('headers').headers, given.headers);
  const has = (name: string) => findField(headers.fields, name) !== undefined;
  return {
    options,
    timeout: given.timeout ?? base.timeout,
    limits: given.limits ? withDefaults(base.limits, given.limits) : base.limits,
    accept,
    headers,
    omitsHost: headers.names.includes('host') && !has('host'),
    fields: overlay(optionFields(options, accept, has('range')), headers),
    before: addFilters('before', from('before').before, given.before),
    after: addFilters('after', from('after').after, given.after),
    signals: given.signal ? [...base.signals, given.signal] : base.signals,
  };
}

function merge(base: ClientRequestOptions, given: ClientRequestOptions): ClientRequestOptions {
  const merged: Record<string, unknown> = { ...base };
  for (const name in given) {
    const value = given[name as keyof typeof given];
    if (value !== undefined) merged[name] = value;
  }
  return merged;
}

function addAccept(base: Settings['accept'], given?: Settings['accept']): Settings['accept'] {
  if (given === undefined) return base;
  const sum = { ...base };
  for (const kind of Object.keys(given) as (keyof typeof given)[]) {
    sum[kind] = [...new Set([...(given[kind] ?? []), ...(base[kind] ?? [])])];
  }
  return sum;
}

function addHeaders(base: HeaderEdits, given: ClientRequestOptions['headers']): HeaderEdits {
  if (given === undefined) return base;
  const { fields, names } = readHeaders(given);
  return { fields: without(base.fields, names).concat(fields), names: base.names.concat(names) };
}
