// The names under which a file's bytes are served, so that a guard on one of them covers the rest.
import { posix } from 'node:path';
import { authenticateAlias } from '../../handler/aliases.ts';
import type { Excuse } from '../../handler/excuses.ts';
import type { HTTPHandler } from '../../handler/handler.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { typeOf } from './media.ts';
import type { FileSettings } from './options.ts';
import type { Root } from './root.ts';
import { withoutLanguage } from './variants.ts';

const SIBLING = /^(.*[^/])\.(?:gz|br)$/is;
const ARCHIVE = /\.(?:tar|gz|br)$/i;

interface Place {
  root: Root;
  settings: FileSettings;
}

/** Whether a compressed sibling answers for `path` even when there is no such file. */
export function canBeStoredCompressed(path: string, settings: FileSettings): boolean {
  return !ARCHIVE.test(path) && typeOf(path, settings) !== undefined;
}

/** `paths` name one file. This adds what it is a sibling of, and the page that it stands in for. */
export async function namesToRead({ root, settings }: Place, paths: string[]): Promise<string[]> {
  const names = new Set(paths);
  for (const name of names) {
    const original = SIBLING.exec(name)?.[1];
    if (!original) continue;
    if (canBeStoredCompressed(original, settings) || (await root.findFile(original))) {
      names.add(original);
    }
  }
  for (const page of pagesOf([...names], settings)) {
    if (!(await root.findFile(page))) names.add(page);
  }
  return [...names];
}

/** A new file also changes what the page's other languages and the folder are answered with. */
export async function namesToWrite(place: Place, paths: string[]): Promise<string[]> {
  const read = await namesToRead(place, paths);
  const names = [...read, ...pagesOf(read, place.settings)];
  const indexes = names.filter((name) => place.settings.index.includes(posix.basename(name)));
  return [...new Set([...names, ...indexes.map(folderOf)])];
}

/** With its slash. */
export function folderOf(path: string): string {
  return path.slice(0, path.lastIndexOf('/') + 1);
}

/** Rejects unless the guards admit the request under each name. Its own has been admitted. */
export async function authenticateNames(
  handler: HTTPHandler,
  request: HTTPRequest,
  names: readonly string[],
  excuse?: Excuse,
): Promise<void> {
  for (const name of names) {
    if (name !== request.path) await authenticateAlias(handler, request, name, excuse);
  }
}

function pagesOf(names: string[], { negotiate }: FileSettings): string[] {
  return negotiate ? names.flatMap((name) => withoutLanguage(name) ?? []) : [];
}
