// What the header lines of one part of a multipart form say (RFC 7578).
import { isUtf8 } from 'node:buffer';
import { describe } from '../../utils/errors.ts';
import { headerParameter, mediaType } from '../../utils/text.ts';
import { checkCharset, invalidBody, unsupportedBody } from '../request/body.ts';
import { decodeBytes, unescapeBytes } from './urlencoded.ts';

export interface PartHead {
  name: string;
  filename: string | undefined;
  type: string;
  charset: string;
}

/** By lower-case name, one character per byte. */
export type PartFields = Record<string, string[] | undefined>;

// Browsers leave a backslash as it is, and other clients put one before a quote. So a backslash
// escapes only a quote that does not end the value.
const PARAMETER = /;\s*([^\s;=]+)\s*=\s*(?:"((?:\\"(?!\s*(?:;|$))|[^"])*)"|([^\s;"]+))/g;
const EXTENDED = /^([\w-]+)'[\w-]*'(.*)$/;

export function readPartHead(fields: PartFields, formCharset: string): PartHead {
  const disposition = toUnicode(fields['content-disposition']?.[0] ?? '');
  const parameters = parametersOf(disposition);
  const name = parameters.get('name');
  if (mediaType(disposition) !== 'form-data' || name === undefined) {
    throw namelessPart();
  }
  const coding = fields['content-transfer-encoding']?.[0]?.trim() ?? 'binary';
  if (!/^(?:binary|[78]bit)$/i.test(coding)) {
    throw unsupportedBody(
      `The part ${describe(name)} is in ${describe(coding)}. Send it as it is.`,
    );
  }
  const contentType = fields['content-type']?.[0];
  const path = decodeExtended(parameters.get('filename*')) ?? parameters.get('filename');
  return {
    name,
    filename: path
      ?.split(/[/\\]/)
      .at(-1)
      ?.replace(/^\.\.?$/, ''),
    type: mediaType(contentType) || 'text/plain',
    charset: headerParameter(contentType, 'charset') ?? formCharset,
  };
}

export function namelessPart(): Error {
  return invalidBody('A part of the form has no "Content-Disposition: form-data" with a name.');
}

function toUnicode(latin1: string): string {
  const bytes = Buffer.from(latin1, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : latin1;
}

function parametersOf(disposition: string): Map<string, string> {
  const parameters = new Map<string, string>();
  for (const [, key = '', quoted = '', plain] of disposition.matchAll(PARAMETER)) {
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
