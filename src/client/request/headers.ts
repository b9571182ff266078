// Field lists are shared between requests, so nothing here changes one in place.
import { BehttpError, describe } from '../../utils/errors.ts';
import { type Fields, type HeaderValue, isNamed } from '../../wire/fields.ts';
import { fieldLine } from '../../wire/http1/serialize.ts';

/**
 * An object, in which an array repeats a line and `null` drops one that would be sent by default;
 * name and value pairs, such as a `Headers`; or a flat list, as in `rawHeaders`.
 */
export type ClientHeaders =
  | Readonly<Record<string, HeaderValue | null>>
  | Iterable<readonly [string, HeaderValue | null]>
  | readonly string[];

/** Lines to send, and the lower-case names whose earlier lines they replace or drop. */
export interface HeaderEdits {
  readonly fields: Fields;
  readonly names: readonly string[];
}

export function readHeaders(headers: ClientHeaders): HeaderEdits {
  const fields: Fields = [];
  const names: string[] = [];
  for (const [name, value] of pairsOf(headers)) {
    if (value === undefined) continue;
    // Fails now, where the caller can see which call was wrong.
    fieldLine(name, value ?? undefined);
    names.push(name.toLowerCase());
    if (Array.isArray(value)) for (const item of value) fields.push(name, String(item));
    else if (value !== null) fields.push(name, String(value));
  }
  return { fields, names };
}

function pairsOf(headers: ClientHeaders): (readonly [string, HeaderValue | null])[] {
  if (!(Symbol.iterator in headers)) return Object.entries(headers);
  const items: unknown[] = [...headers];
  const isFlat = typeof items[0] === 'string';
  const pairs: [string, HeaderValue | null][] = [];
  for (let index = 0; index < items.length; index += isFlat ? 2 : 1) {
    const pair = isFlat ? items.slice(index, index + 2) : items[index];
    if (!Array.isArray(pair) || pair.length !== 2 || typeof pair[0] !== 'string') {
      throw new BehttpError(
        'BEHTTP_INVALID_HEADER',
        `A list of headers must hold names with values, but has ${describe(items[index])} alone.`,
      );
    }
    pairs.push([pair[0], pair[1]]);
  }
  return pairs;
}

export function without(fields: Fields, lowerCaseNames: readonly string[]): Fields {
  if (lowerCaseNames.length === 0) return fields;
  const kept: Fields = [];
  for (let index = 0; index < fields.length; index += 2) {
    const name = fields[index] as string;
    if (!lowerCaseNames.includes(name.toLowerCase())) kept.push(name, fields[index + 1] as string);
  }
  return kept;
}

export function withField(fields: Fields, name: string, value: string): Fields {
  return [...without(fields, [name.toLowerCase()]), name, value];
}

export function overlay(fields: Fields, edits: HeaderEdits): Fields {
  return without(fields, edits.names).concat(edits.fields);
}

/** For a header that can have one value only. If a server repeats it, the first counts. */
export function firstField(fields: Fields, lowerCaseName: string): string | undefined {
  for (let index = 0; index < fields.length; index += 2) {
    if (isNamed(fields[index] as string, lowerCaseName)) return fields[index + 1];
  }
  return undefined;
}

export const USUAL_CODINGS = 'gzip, deflate, br';

/** A part of a compressed body cannot be decoded. */
export function forRange(fields: Fields): Fields {
  const isUsual = firstField(fields, 'accept-encoding') === USUAL_CODINGS;
  return isUsual ? withField(fields, 'Accept-Encoding', 'identity') : fields;
}
