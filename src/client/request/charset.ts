import { isUtf8 } from 'node:buffer';
import { headerParameter, isKnownCharset } from '../../utils/text.ts';

/**
 * The charset to read a reply in. Of repeated Content-Type lines, the last that names one counts.
 * A name that is not known, such as `utf8mb4` or `binary`, stands for UTF-8 if the bytes fit that.
 */
export function charsetOf(contentType: string | undefined, bytes?: Buffer): string | undefined {
  if (!contentType?.includes(';')) return undefined;
  const types = contentType.match(/(?:"[^"]*"|[^,])+/g) ?? [];
  const named = types.map((type) => headerParameter(type, 'charset')).findLast(Boolean);
  const charset = named?.replace(/^'(.*)'$/, '$1');
  if (charset === undefined || isKnownCharset(charset)) return charset;
  // UTF-32 is valid UTF-8 too, but full of NULs.
  return bytes === undefined || (isUtf8(bytes) && !bytes.includes(0)) ? undefined : charset;
}
