import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { codeOf } from '../../utils/errors.ts';
import { lstat } from './disk.ts';
import { type Item, parseOrder, STEP, sorted } from './listing-order.ts';
import { hrefOf, PAGE_POLICY, pageEnd, pageRow, pageStart } from './listing-page.ts';
import { type Entry, namesIn, type Root } from './root.ts';
import type { Site } from './site.ts';

export async function sendListing(site: Site, request: HTTPRequest, folder: Entry): Promise<void> {
  const type = request.Negotiate('type', ['text/html', 'application/json']) ?? 'text/html';
  const order = parseOrder(request.query.get('sort'));
  const items = await sorted(await readItems(site.root, request, folder), order);
  if (site.settings.compress) request.CompressReply();
  const reply = request.BeginReply(200, {
    'Content-Type': `${type}; charset=utf-8`,
    'Cache-Control': 'no-cache',
    'Content-Security-Policy': PAGE_POLICY,
    'X-Content-Type-Options': 'nosniff',
  });
  if (request.method === 'HEAD') return;

  const isPage = type === 'text/html';
  reply.Write(isPage ? pageStart(request.basePath, request.path, order) : '[');
  for (let at = 0; at < items.length; at += STEP) {
    const step = items.slice(at, at + STEP);
    reply.Write(isPage ? step.map(pageRow).join('') : (at ? ',' : '') + step.map(jsonRow).join());
    await reply.Flush();
  }
  reply.Write(isPage ? pageEnd(items) : '\n]\n');
}

/** Only what a request could get is listed. */
async function readItems(root: Root, { path, signal }: HTTPRequest, folder: Entry) {
  const items: Item[] = [];
  for (const [at, name] of (await namesIn(folder)).entries()) {
    if (at % STEP === STEP - 1) await nextTurn(undefined, { signal });
    const stats = root.hides(path + name) ? undefined : await inspect(root, path, folder, name);
    if (!stats?.isFile() && !stats?.isDirectory()) continue;
    const isFolder = stats.isDirectory();
    items.push({ name, isFolder, size: isFolder ? 0 : stats.size, modified: stats.mtimeMs });
  }
  return items;
}

async function inspect(root: Root, path: string, folder: Entry, name: string) {
  const stats = await lstat(join(folder.real, name));
  try {
    return stats?.isSymbolicLink() ? (await root.find(path + name))?.stats : stats;
  } catch (error) {
    if (codeOf(error) === 'EACCES') return undefined;
    throw error;
  }
}

function jsonRow(item: Item): string {
  const { name, isFolder, size, modified } = item;
  return `\n${JSON.stringify({
    name,
    href: hrefOf(item),
    type: isFolder ? 'folder' : 'file',
    size: isFolder ? undefined : size,
    modified: new Date(modified),
  })}`;
}
