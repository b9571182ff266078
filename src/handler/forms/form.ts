// Either kind of form, as fields, as parts or whole.
import { DataIO } from '../../utils/data-io.ts';
import { describe, HTTPError } from '../../utils/errors.ts';
import { checkOptions, is } from '../../utils/options.ts';
import { mediaType } from '../../utils/text.ts';
import { bodyTooLarge } from '../../wire/faults.ts';
import { findField } from '../../wire/fields.ts';
import {
  checkDeclaredSize,
  declaredCharset,
  invalidBody,
  unsupportedBody,
} from '../request/body.ts';
import type { BodyReader } from '../request/body-reader.ts';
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

const forms = new WeakMap<object, Promise<FormData>>();

export function isFormType(type: string): boolean {
  return type === URLENCODED || type === MULTIPART;
}

export async function* readParts(
  reader: BodyReader,
  options: FormOptions = {},
): AsyncGenerator<FormPart> {
  checkOptions('Parts', options, RULES);
  const { bufferedBytes } = reader.limits;
  const contentType = multipartType(reader);
  if (contentType) {
    const limits = { bufferedBytes, fileBytes: options.fileBytes ?? Infinity };
    const { source } = await asciiCompatible(await reader.toParse(), 'utf-8');
    yield* counted(reader, new MultipartReader(source, contentType, limits));
    return;
  }
  for await (const { name, value } of readFields(reader)) {
    const head = { name, filename: undefined, type: 'text/plain', charset: 'utf-8' };
    yield new FormPart(head, DataIO.From(value), bufferedBytes);
  }
}

export async function* readFields(reader: BodyReader): AsyncGenerator<FormField> {
  if (!multipartType(reader)) {
    const { bufferedBytes } = reader.limits;
    const charset = declaredCharset(reader.head);
    yield* counted(reader, readUrlencoded(await reader.toParse(), charset, bufferedBytes));
    return;
  }
  for await (const part of readParts(reader)) {
    if (part.filename) throw invalidBody(`The field ${describe(part.name)} must not be a file.`);
    yield { name: part.name, value: await part.Text() };
  }
}

/** Every handler of a request gets the one form. */
export function readForm(reader: BodyReader, options?: FormOptions): Promise<FormData> {
  const form = forms.get(reader.body) ?? gatherForm(reader, options);
  forms.set(reader.body, form);
  return form;
}

async function gatherForm(reader: BodyReader, options?: FormOptions): Promise<FormData> {
  checkOptions('Form', options, RULES);
  checkDeclaredSize(reader.head, reader.limits);
  const { bufferedBytes } = reader.limits;
  reader.keepWhole();
  const form = new FormData();
  let held = 0;
  const entries = multipartType(reader) ? readParts(reader, options) : readFields(reader);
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

/** The Content-Type of a multipart form, or undefined for an urlencoded one. */
function multipartType({ head }: BodyReader): string | undefined {
  const contentType = findField(head.fields, 'content-type');
  const type = mediaType(contentType);
  if (type === MULTIPART) return contentType;
  if (type === URLENCODED || (type === '' && head.bodyLength === 0)) return undefined;
  throw unsupportedBody(`A form must be ${URLENCODED} or ${MULTIPART}, not ${describe(type)}.`);
}

async function* counted<Item>(
  reader: BodyReader,
  items: AsyncIterable<Item>,
): AsyncGenerator<Item> {
  const { fields } = reader.limits;
  let count = 0;
  try {
    for await (const item of items) {
      if (++count > fields) {
        const message = `The form has more than ${fields} fields (limits.fields).`;
        throw new HTTPError(413, message, { code: 'BEHTTP_BODY_TOO_LARGE' });
      }
      yield item;
    }
  } finally {
    reader.parsed();
  }
}
