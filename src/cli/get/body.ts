// The request bodies of -d, --json, -F and -T.
import { createReadStream } from 'node:fs';
import { access, constants, stat } from 'node:fs/promises';
import { basename, extname } from 'node:path';
import { type MultipartField, multipart, URLENCODED } from '../../client/request/forms.ts';
import type { Part } from '../../client/request/parts.ts';
import { fromParts, fromStream, type Payload } from '../../client/request/payload.ts';
import { describe } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import { contentOf, fromFile } from '../curl-flags.ts';
import { mistake } from './flags.ts';

/** Up to this size a file is read at once. Those in /proc and /sys do not tell their true size. */
const SMALL_FILE = 64 * 1024;
const VALUE = '(?:"((?:[^"\\\\]|\\\\.)*)"(?=;|$)|(.*?))';
const FIELD = new RegExp(`^([^=]*)=([@<]?)${VALUE}((?:; *(?:type|filename)=.*)?)$`, 's');
const PARAMETER = new RegExp(`; *(type|filename)=${VALUE}(?=; *(?:type|filename)=|$)`, 'gs');

const mime = lazy<typeof import('mime-types')>('mime-types');

/** `isLiteral` keeps a leading `@` from naming a file. */
export interface DataItem {
  readonly text: string;
  readonly isLiteral: boolean;
  readonly isJSON: boolean;
}

export async function dataBody(items: readonly DataItem[]): Promise<Payload> {
  const parts: Part[] = [];
  for (const { text, isLiteral, isJSON } of items) {
    if (parts.length > 0 && !isJSON) parts.push(Buffer.from('&'));
    parts.push(
      text.startsWith('@') && !isLiteral ? await partAt(text.slice(1)) : Buffer.from(text),
    );
  }
  return fromParts({
    parts,
    type: items.some(({ isJSON }) => isJSON) ? 'application/json' : URLENCODED,
  });
}

export async function formBody(items: readonly string[]): Promise<Payload> {
  const fields: MultipartField[] = [];
  for (const item of items) fields.push(await fieldOf(item));
  return fromParts(multipart(fields));
}

/** Standard input, a pipe or a device is sent in chunks as it comes. */
export async function uploadBody(path: string): Promise<Payload> {
  if (path === '-') return fromStream(process.stdin, false);
  const stats = await fromFile(path, () => stat(path));
  if (stats.isFile() || stats.isDirectory()) return fromParts({ parts: [await partAt(path)] });
  return fromStream(createReadStream(path), false);
}

async function partAt(path: string): Promise<Part> {
  const stats = path === '-' ? undefined : await fromFile(path, () => stat(path));
  if (!stats?.isFile() || stats.size <= SMALL_FILE) return contentOf(path);
  await fromFile(path, () => access(path, constants.R_OK));
  return { size: stats.size, stream: () => createReadStream(path, { highWaterMark: 256 * 1024 }) };
}

/** `name=text`, `name=@file` or `name=<file`, and then perhaps `;type=…` and `;filename=…`. */
async function fieldOf(item: string): Promise<MultipartField> {
  const [, name, mark, quoted, plain, rest = ''] = FIELD.exec(item) ?? [];
  if (!name) throw mistake(`-F takes NAME=TEXT or NAME=@FILE, not ${describe(item)}`);
  const value = unquoted(quoted, plain);
  const given = [...rest.matchAll(PARAMETER)].map(([, key, ...text]) => [key, unquoted(...text)]);
  const { type, filename }: Record<string, string | undefined> = Object.fromEntries(given);
  if (/\p{Cc}/u.test(type ?? ''))
    throw mistake(`The type in -F ${describe(item)} holds a control character`);
  const content = mark ? await partAt(value) : Buffer.from(value);
  if (mark !== '@') return { name, content, type, filename };
  const guess = mime().lookup(extname(filename ?? '')) || mime().lookup(extname(value));
  return {
    name,
    content,
    filename: filename ?? basename(value),
    type: type ?? (guess || 'application/octet-stream'),
  };
}

function unquoted(quoted?: string, plain = ''): string {
  return quoted?.replace(/\\(["\\])/g, '$1') ?? plain;
}
