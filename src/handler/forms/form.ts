// Either kind of form, as fields, as parts or whole.
import { DataIO } from '../../utils/data-io.ts';
import { describe, HTTPError } from '../../utils/errors.ts';
import { checkOptions, is } from '../../utils/options.ts';
import { mediaType } from '../../utils/text.ts';
import { bodyTooLarge } from '../../wire/faults.ts';
import { findField } from '../../wire/fields.ts';
import type { Exchange } from '../exchange.ts';
import {
  checkDeclaredSize,
  declaredCharset,
  inflatedBody,
  invalidBody,
  unsupportedBody,
} from '../request/body.ts';
import { MultipartReader } from './multipart.ts';
import { FormPart } from './part.ts';
import { asciiCompatible, type FormField, readUrlencoded } from './urlencoded.ts';

export interface FormOptions {
  /** The largest file. One byte more fails the read with a 413. */
  fileBytes?: number;
}

const RULES = { fileBytes: is.limit };
const URLENCODED = 'application/x-www-form-urlencoded';
const MULTIPART = 'multipart/form-data';

export function isFormType(type: string): boolean {
  return type === URLENCODED || type === MULTIPART;
}

export async function* readParts(
  exchange: Exchange,
  options: FormOptions = {},
): AsyncGenerator<FormPart> {
  checkOptions('Parts', options, RULES);
  const { bufferedBytes } = exchange.server.limits;
  const contentType = multipartType(exchange);
  if (contentType) {
    const limits = { bufferedBytes, fileBytes: options.fileBytes ?? Infinity };
    const { source } = await asciiCompatible(await formBody(exchange), 'utf-8');
    yield* counted(exchange, new MultipartReader(source, contentType, limits));
    return;
  }
  for await (const { name, value } of readFields(exchange)) {
    const head = { name, filename: undefined, type: 'text/plain', charset: 'utf-8' };
    yield new FormPart(head, DataIO.From(value), bufferedBytes);
  }
}

export async function* readFields(exchange: Exchange): AsyncGenerator<FormField> {
  if (!multipartType(exchange)) {
    const { bufferedBytes } = exchange.server.limits;
    const charset = declaredCharset(exchange);
    yield* counted(exchange, readUrlencoded(await formBody(exchange), charset, bufferedBytes));
    return;
  }
  for await (const part of readParts(exchange)) {
    if (part.filename) throw invalidBody(`The field ${describe(part.name)} must not be a file.`);
    yield { name: part.name, value: await part.Text() };
  }
}

export async function readForm(exchange: Exchange, options?: FormOptions): Promise<FormData> {
  checkOptions('Form', options, RULES);
  checkDeclaredSize(exchange);
  const { bufferedBytes } = exchange.server.limits;
  const form = new FormData();
  let held = 0;
  const entries = multipartType(exchange) ? readParts(exchange, options) : readFields(exchange);
  for await (const entry of entries) {
    const value = entry instanceof FormPart ? await toFormValue(entry) : entry.value;
    held += entry.name.length + (typeof value === 'string' ? value.length : value.size);
    if (held > bufferedBytes) throw bodyTooLarge('bufferedBytes', bufferedBytes);
    form.append(entry.name, value);
  }
  return form;
}

async function toFormValue(part: FormPart): Promise<string | File> {
  const { filename, type } = part;
  if (filename === undefined && type !== 'application/octet-stream') return part.Text();
  return new File([await part.Bytes()], filename ?? '', { type });
}

/** What `Bytes()` has kept can still be read as a form, as after checking a signature. */
async function formBody(exchange: Exchange): Promise<DataIO> {
  const { bytes } = exchange.context;
  return bytes ? DataIO.From(await bytes) : inflatedBody(exchange);
}

/** The Content-Type of a multipart form, or undefined for an urlencoded one. */
function multipartType({ head }: Exchange): string | undefined {
  const contentType = findField(head.fields, 'content-type');
  const type = mediaType(contentType);
  if (type === MULTIPART) return contentType;
  if (type === URLENCODED || (type === '' && head.bodyLength === 0)) return undefined;
  throw unsupportedBody(`A form must be ${URLENCODED} or ${MULTIPART}, not ${describe(type)}.`);
}

async function* counted<Item>(
  exchange: Exchange,
  items: AsyncIterable<Item>,
): AsyncGenerator<Item> {
  const { fields } = exchange.server.limits;
  let count = 0;
  for await (const item of items) {
    if (++count > fields) {
      const message = `The form has more than ${fields} fields (limits.fields).`;
      throw new HTTPError(413, message, { code: 'BEHTTP_BODY_TOO_LARGE' });
    }
    yield item;
  }
}
