// The flags that `get` and `load` spell as curl does.
import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { reasonOf } from '../client/failures.ts';
import { BehttpError, describe } from '../utils/errors.ts';

/** As in curl, `Name:` drops a header and `Name;` sends an empty one. */
export function headerOf(line: string): [string, string | null] {
  const [, name, value] = /^([^:;]+)(?::(.*)|;)$/s.exec(line) ?? [];
  if (name === undefined)
    throw new BehttpError(
      'BEHTTP_INVALID_ARGUMENT',
      `-H takes "Name: value", not ${describe(line)}.`,
    );
  if (value === undefined) return [name, ''];
  // Header values are bytes. These are the ones that were typed.
  return [name, Buffer.from(value.trim()).toString('latin1') || null];
}

/** All that `@path` stands for. `-` is standard input. */
export function contentOf(path: string): Promise<Buffer> {
  return fromFile(path, () => (path === '-' ? buffer(process.stdin) : readFile(path)));
}

export async function fromFile<Value>(path: string, read: () => Promise<Value>): Promise<Value> {
  try {
    return await read();
  } catch (cause) {
    const message = `The file ${describe(path)} cannot be read: ${reasonOf(cause)}.`;
    throw new BehttpError('BEHTTP_INVALID_ARGUMENT', message, { cause });
  }
}

export function withScheme(url: string): string {
  return /^[a-z][a-z\d+.-]*:\/\//i.test(url) ? url : `http://${url}`;
}
