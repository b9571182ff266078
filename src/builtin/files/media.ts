// How a file is labelled: its type from its name, and its charset from its bytes.
import { extname } from 'node:path';
import { lazy } from '../../utils/lazy.ts';
import type { Encoding } from './encoding.ts';
import type { FileSettings } from './options.ts';

const mime = lazy<typeof import('mime-types')>('mime-types');
const compressible = lazy<(type: string) => boolean | undefined>('compressible');

const TEXTUAL = /^text\/[^;]+$|[/+](?:json|xml|javascript|yaml|toml|sql|x-sh|x-subrip)$/;

export function typeOf(path: string, { types }: FileSettings): string | undefined {
  const extension = extname(path).toLowerCase();
  return types[extension] ?? mime().types[extension.slice(1)];
}

export function isCompressible(type: string | undefined): boolean {
  return type !== undefined && compressible()(type) === true;
}

export function isTextual(type: string | undefined): boolean {
  return type !== undefined && TEXTUAL.test(type);
}

/** A wrong charset would overrule the file's own declaration, so an unknown one is left out. */
export function contentType(type: string | undefined, encoding: Encoding, legacy: string): string {
  if (type === undefined) {
    const isText = encoding.charset === 'utf-8' && !encoding.hasNul;
    return isText ? 'text/plain; charset=utf-8' : 'application/octet-stream';
  }
  const charset = encoding.charset ?? (encoding.declared ? undefined : legacy);
  return charset && isTextual(type) ? `${type}; charset=${charset}` : type;
}
