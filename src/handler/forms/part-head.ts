// What the header lines of one part of a multipart form say (RFC 7578).
import { isUtf8 } from 'node:buffer';
import { describe } from '../../utils/errors.ts';
import { headerParameter, mediaType } from '../../utils/text.ts';
import { trimmed } from '../../wire/fields.ts';
import { checkCharset, invalidBody } from '../request/body.ts';
import { decodeBytes, unescapeBytes } from './urlencoded.ts';

export interface PartHead {
  name: string;
  filename: string | undefined;
  relativePath: string | undefined;
  type: string;
  charset: string;
}

/** By lower-case name, one character per byte. */
export type PartFields = Record<string, string | undefined>;

const FIELD = /^([^\s:]+)[ \t]*:([^\r\n]*)$/;
/** As the RFC has it, a backslash takes the next character with it. */
const PARAMETER = /;[\s;]*([^\s;=]+)\s*=\s*(?:"((?:\\.|[^"\\])*)"|([^\s;"]+))\s*/gsy;
/** Browsers leave a backslash as it is, also before the quote that ends the value. */
const BROWSER_PARAMETER = /;\s*([^\s;=]+)\s*=\s*(?:"((?:\\"(?!\s*(?:;|$))|[^"])*)"|([^\s;"]+))/g;
const EXTENDED = /^([\w-]+)'[\w-]*'(.*)$/;

export function parseFields(head: string): PartFields {
  const fields: PartFields = Object.create(null);
  // A line that begins with a blank continues the one before.
  for (const line of head === '' ? [] : head.replace(/\r\n(?=[ \t])/g, '').split('\r\n')) {
    const [, name, value = ''] = FIELD.exec(line) ?? [];
    if (!name) throw invalidBody(`A part of the form has ${describe(line)} for a header line.`);
    fields[name.toLowerCase()] ??= trimmed(value, 0, value.length);
  }
  return fields;
}

/** A file that is nested in the field `outer` has that field's name. */
export function readPartHead(
  fields: PartFields,
  formCharset: string,
  outer?: PartFields,
): PartHead {
  const own = dispositionOf(fields, formCharset);
  const field = outer ? dispositionOf(outer, formCharset) : own;
  const name = field.parameter('name');
  if (field.type !== 'form-data' || name === undefined) {
    throw invalidBody('A part of the form has no "Content-Disposition: form-data" with a name.');
  }
  const contentType = fields['content-type'];
  const path = own.parameter('filename');
  const filename = path
    ?.split(/[/\\]/)
    .at(-1)
    ?.replace(/^\.\.?$/, '');
  return {
    name,
    filename,
    relativePath: path && filename && isRelative(path) ? path : filename,
    type: mediaType(contentType) || 'text/plain',
    charset: headerParameter(contentType, 'charset') ?? formCharset,
  };
}

/** Whether it stays inside any folder that it is joined to, on any system. */
function isRelative(path: string): boolean {
  return !/^[a-z]:|[\\\0]/i.test(path) && path.split('/').every((name) => /[^. ]/.test(name));
}

function dispositionOf(fields: PartFields, charset: string) {
  const disposition = toUnicode(fields['content-disposition'] ?? '', charset);
  const parameters = parametersOf(disposition);
  return {
    type: mediaType(disposition),
    parameter: (name: string) => decodeExtended(parameters.get(`${name}*`)) ?? parameters.get(name),
  };
}

/** Clients that declare another charset often write names in UTF-8 all the same. */
function toUnicode(latin1: string, charset: string): string {
  const bytes = Buffer.from(latin1, 'latin1');
  if (isUtf8(bytes)) return bytes.toString();
  return /^utf-?8$/i.test(charset) ? latin1 : decodeBytes(bytes, checkCharset(charset));
}

function parametersOf(disposition: string): Map<string, string> {
  const list = disposition.replace(/^[^;]*/, '');
  const followsRFC = /^[;\s]*$/.test(list.replace(PARAMETER, ''));
  const parameters = new Map<string, string>();
  for (const [, key = '', quoted = '', plain] of list.matchAll(
    followsRFC ? PARAMETER : BROWSER_PARAMETER,
  )) {
    // These three are all that the HTML standard escapes.
    const value = quoted.replaceAll('\\"', '"').replace(/%(?:22|0D|0A)/g, decodeURIComponent);
    parameters.set(key.toLowerCase(), plain ?? value);
  }
  return parameters;
}

/** `UTF-8''caf%C3%A9`, as .NET and mail libraries send a name. */
function decodeExtended(value = ''): string | undefined {
  const [, charset, escaped] = EXTENDED.exec(value) ?? [];
  if (charset === undefined || escaped === undefined) return undefined;
  const bytes = unescapeBytes(Buffer.from(escaped.replaceAll('+', '%2B')));
  return decodeBytes(bytes, checkCharset(charset));
}
