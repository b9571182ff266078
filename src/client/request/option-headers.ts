// The header lines that options stand for.
import { invalidOption } from '../../utils/options.ts';
import type { Fields } from '../../wire/fields.ts';
import { parseURL } from '../address.ts';
import type { ClientRequestOptions } from '../options.ts';
import { USUAL_CODINGS } from './headers.ts';

interface Validators {
  etag?: string | undefined;
  lastModified?: string | undefined;
}

export function optionFields(
  options: ClientRequestOptions,
  accept: NonNullable<ClientRequestOptions['accept']>,
  hasRangeHeader: boolean,
): Fields {
  const fields: Fields = [];
  const add = (name: string, value: string | false | undefined): void => {
    if (value) fields.push(name, value);
  };
  const { range, referer } = options;
  const usual = options.defaultHeaders !== false;
  // A part of a compressed body cannot be decoded.
  const codings = options.decode === false || range || hasRangeHeader ? 'identity' : USUAL_CODINGS;
  add('User-Agent', usual && 'behttp');
  add('Accept', accept.types?.join(', ') || (usual && '*/*'));
  add('Accept-Encoding', accept.encodings?.join(', ') || (usual && codings));
  add('Accept-Language', accept.languages?.join(', '));
  add('Accept-Charset', accept.charsets?.join(', '));
  add('Referer', referer !== undefined && publicPart(parseURL(referer, options.base)));
  add('Range', range && `bytes=${range}`);
  add('Max-Forwards', options.maxForwards?.toString());
  if (options.preconditions) fields.push(...precondition(options));
  return fields;
}

/** RFC 9110 §10.1.3: a Referer has no user, password or fragment. */
function publicPart(url: URL): string {
  return url.origin + url.pathname + url.search;
}

function precondition({ preconditions, validator }: ClientRequestOptions): Fields {
  if (preconditions === 'none') return [];
  if (preconditions === 'match-any') return ['If-Match', '*'];
  if (preconditions === 'dont-match-any') return ['If-None-Match', '*'];
  const { etag, lastModified } = validatorsOf(validator);
  if (preconditions === 'match-this') {
    // A weak tag never satisfies If-Match.
    if (isStrong(etag)) return ['If-Match', etag];
    if (lastModified) return ['If-Unmodified-Since', lastModified];
  } else {
    if (etag) return ['If-None-Match', etag];
    if (lastModified) return ['If-Modified-Since', lastModified];
  }
  const tag = preconditions === 'match-this' ? 'a strong ETag' : 'an ETag';
  throw invalidOption(
    'HTTPClient',
    `"${preconditions}" needs a "validator" that has ${tag} or a Last-Modified date`,
  );
}

function validatorsOf(source: ClientRequestOptions['validator'] = {}): Validators {
  if ('FindHeader' in source) {
    return { etag: source.FindHeader('ETag'), lastModified: source.FindHeader('Last-Modified') };
  }
  const { etag, lastModified } = source;
  return {
    etag: etag && !String(etag).endsWith('"') ? `"${etag}"` : etag,
    lastModified: lastModified instanceof Date ? lastModified.toUTCString() : lastModified,
  };
}

function isStrong(etag: string | undefined): etag is string {
  return Boolean(etag) && !etag?.startsWith('W/');
}
