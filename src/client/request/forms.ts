import { BehttpError, describe } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import { checkArgument, is, rule } from '../../utils/options.ts';
import { parseURL } from '../address.ts';
import type { Part } from './parts.ts';

type FieldValue = string | number | bigint | boolean | Blob;

/** In an object, an array repeats a field and `undefined` leaves it out. */
export type FormFields =
  | Readonly<Record<string, FieldValue | readonly FieldValue[] | undefined>>
  | Iterable<readonly [string, FieldValue]>;

type Entry = readonly [string, string | Blob];

export const URLENCODED = 'application/x-www-form-urlencoded';

const crypto = lazy<typeof import('node:crypto')>('node:crypto');
const FIELDS = rule(
  'an object, a FormData or name and value pairs',
  (value) => typeof value === 'object' && value !== null,
);
const PAIR = rule('a name and a value', (value) => Array.isArray(value) && value.length === 2);
const VALUE = rule(
  'a string, a number, a boolean or a Blob',
  (value) => value instanceof Blob || /^(?:string|number|bigint|boolean)$/.test(typeof value),
);

/** Merely naming the global FormData makes Node load all of fetch. */
export function isFormData(value: object): value is FormData {
  return (value as { [Symbol.toStringTag]?: string })[Symbol.toStringTag] === 'FormData';
}

/** Urlencoded, unless it is a FormData or holds a file. */
export function formBody(fields: FormFields): URLSearchParams | FormData {
  const entries = entriesOf(fields);
  if (isFormData(fields)) return fields;
  if (!entries.some(([, value]) => value instanceof Blob)) return urlencoded(entries);
  const form = new FormData();
  for (const [name, value] of entries) form.append(name, value);
  return form;
}

export function formQuery(fields: FormFields): string {
  return urlencoded(entriesOf(fields)).toString();
}

/** The keywords of an ISINDEX search: each one escaped, with `+` between them. */
export function keywordQuery(keywords: string | readonly string[]): string {
  checkArgument('Search: keywords', keywords, is.either(is.string, is.listOf(is.string)));
  const words = typeof keywords === 'string' ? keywords.split(/\s+/).filter(Boolean) : keywords;
  return new URLSearchParams({ q: words.join(' ') }).toString().slice('q='.length);
}

/** Adds to the query that the URL already has. */
export function withQuery(given: string | URL, base: string | URL | undefined, query: string): URL {
  const url = parseURL(given, base);
  url.search = [url.search, query].filter(Boolean).join('&');
  return url;
}

export interface MultipartField {
  readonly name: string;
  readonly content: Part;
  readonly filename?: string | undefined;
  readonly type?: string | undefined;
}

export function fieldsOf(form: FormData): MultipartField[] {
  return [...form].map(([name, value]) =>
    typeof value === 'string'
      ? { name, content: Buffer.from(value) }
      : {
          name,
          content: value,
          filename: value.name,
          type: value.type || 'application/octet-stream',
        },
  );
}

export function multipart(fields: MultipartField[]): { parts: Part[]; type: string } {
  const boundary = `behttp-${crypto().randomUUID()}`;
  const parts = fields.flatMap(({ name, content, filename, type }) => {
    const head =
      `--${boundary}\r\nContent-Disposition: form-data; name=${quoted(name)}` +
      (filename === undefined ? '' : `; filename=${quoted(filename)}`) +
      (type === undefined ? '' : `\r\nContent-Type: ${type}`);
    return [Buffer.from(`${head}\r\n\r\n`), content, Buffer.from('\r\n')];
  });
  parts.push(Buffer.from(`--${boundary}--\r\n`));
  return { parts, type: `multipart/form-data; boundary=${boundary}` };
}

/** As browsers do it: raw UTF-8, with only what would end the string escaped. */
function quoted(name: string): string {
  return `"${name.replace(/["\r\n]/g, encodeURIComponent)}"`;
}

function entriesOf(fields: FormFields): Entry[] {
  checkArgument('The form', fields, FIELDS);
  const pairs = Symbol.iterator in fields ? [...fields] : Object.entries(fields);
  return pairs.flatMap((pair) => {
    checkArgument('Each item of a form', pair, PAIR);
    const [name, given = []] = pair;
    return [given].flat().map((value): Entry => {
      checkArgument(`The form field ${describe(name)}`, value, VALUE);
      return [name, value instanceof Blob ? value : String(value)];
    });
  });
}

function urlencoded(entries: Entry[]): URLSearchParams {
  const params = new URLSearchParams();
  for (const [name, value] of entries) {
    if (value instanceof Blob) {
      const message = `The field ${describe(name)} is a file, which no URL can hold. Use PostForm.`;
      throw new BehttpError('BEHTTP_INVALID_ARGUMENT', message);
    }
    params.append(name, value);
  }
  return params;
}
