// Reading a page as text, in the charset that it was saved in.
import { isUtf8 } from 'node:buffer';
import { readFile } from 'node:fs/promises';
import type { Logger } from '../../handler/server.ts';
import { BehttpError } from '../../utils/errors.ts';
import { decodeText, markedCharset } from '../../utils/text.ts';
import { declaredCharset, EncodingJudge } from '../files/encoding.ts';
import { toSystem } from '../files/names.ts';
import type { Root } from '../files/root.ts';

const XML_ENCODING = /^(<\?xml[^>]+encoding\s*=\s*["'])[\w-]+/;

export interface Page {
  /** From the root, with a leading slash. */
  path: string;
  /** The same, and the place on disk, without symbolic links. */
  ownPath: string;
  real: string;
}

export async function findPage(root: Root, path: string): Promise<Page | undefined> {
  const file = await root.findFile(path);
  return file && { path, ownPath: file.ownPath, real: file.real };
}

export function readPage({ real }: Page): Promise<Buffer> {
  return readFile(toSystem(real));
}

/** Editors save UTF-8 under an old declaration, and other text is hardly ever valid as UTF-8. */
export function isUnicode(bytes: Buffer): boolean {
  return markedCharset(bytes) !== undefined || isUtf8(bytes);
}

/** `fallback` is for a page that is not Unicode and declares nothing itself. */
export function pageText(
  { path }: Page,
  bytes: Buffer,
  fallback: string | undefined,
  request: { log: Logger },
): string {
  const charset = isUnicode(bytes) ? undefined : (declaredCharset(bytes) ?? fallback);
  const text = isDamagedUTF8(bytes, fallback)
    ? mended(path, bytes, request.log)
    : decodeText(bytes, `The page ${path}`, charset);
  // It leaves as UTF-8, and an XML parser often gets to see no header.
  if (!text.includes('\0')) return text.replace(XML_ENCODING, toUTF8);
  const message = `The page ${path} is binary, or UTF-16 without a byte-order mark. Save it as UTF-8.`;
  throw new BehttpError('BEHTTP_INVALID_ENCODING', message);
}

function isDamagedUTF8(bytes: Buffer, fallback: string | undefined): boolean {
  if (isUtf8(bytes)) return false;
  const judge = new EncodingJudge(fallback);
  judge.take(bytes);
  return judge.verdict(true).charset === 'utf-8';
}

/** A stray byte shows as U+FFFD, as it would in a browser, and does not cost the whole page. */
function mended(path: string, bytes: Buffer, log: Logger): string {
  const lines = bytes.toString('latin1').split(/\r\n|[\r\n]/);
  const line = lines.findIndex((each) => !isUtf8(Buffer.from(each, 'latin1'))) + 1;
  const message = `The page ${path}, line ${line}, has a byte that is not UTF-8. Type it again.`;
  log.warn({ code: 'BEHTTP_INVALID_ENCODING' }, message);
  return new TextDecoder().decode(bytes);
}

function toUTF8(declaration: string, start: string): string {
  return /utf-8$/i.test(declaration) ? declaration : `${start}UTF-8`;
}
