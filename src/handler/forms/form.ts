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
const PLAIN_FIELD = {
  filename: undefined,
  relativePath: undefined,
  type: 'text/plain',
  charset: 'utf-8',
};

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
    yield* counted(reader, await multipartOf(reader, contentType, options));
    return;
  }
  for await (const { name, value } of readFields(reader)) {
    const head = { name, ...PLAIN_FIELD };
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
  const hold = (size: number): void => {
    held += size;
    if (held > bufferedBytes) throw bodyTooLarge('bufferedBytes', bufferedBytes);
  };
  const contentType = multipartType(reader);
  if (!contentType) {
    for await (const { name, value } of readFields(reader)) {
      hold(name.length + value.length);
      form.append(name, value);
    }
    return form;
  }
  const multipart = await multipartOf(reader, contentType, options);
  const parts = new Map<FormPart, Buffer>();
  for await (const part of counted(reader, multipart)) {
    const bytes = await part.Bytes();
    hold(part.name.length + bytes.length);
    parts.set(part, bytes);
  }
  for (const [early, bytes] of parts) {
    const part = multipart.inFinalCharset(early, bytes);
    form.append(part.name, await toFormValue(part));
  }
  return form;
}

async function toFormValue(part: FormPart): Promise<string | File> {
  const { filename, type, relativePath = '' } = part;
  if (filename === undefined && type !== 'application/octet-stream') return part.Text();
  const file = new File([await part.Bytes()], filename ?? '', { type });
  // As in a browser, it is empty for a file that was not chosen with its folder.
  const value = relativePath === filename ? '' : relativePath;
  return Object.defineProperty(file, 'webkitRelativePath', { value });
}

async function multipartOf(
  reader: BodyReader,
  contentType: string,
  { fileBytes = Infinity }: FormOptions = {},
): Promise<MultipartReader> {
  const { bufferedBytes } = reader.limits;
  const { source } = await asciiCompatible(await reader.toParse(), 'utf-8');
  return new MultipartReader(source, contentType, { bufferedBytes, fileBytes });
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
