// PUT and DELETE. A change is one rename or unlink, made only if the file is still the one that
// the preconditions were checked against.

import { fstatSync, lstatSync, mkdirSync, renameSync, rmdirSync, unlinkSync } from 'node:fs';
import { type FileHandle, open, rm } from 'node:fs/promises';
import { dirname, join, posix } from 'node:path';
import type { HTTPHandler } from '../../handler/handler.ts';
import { encodePath } from '../../handler/request/path.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { codeOf, HTTPError } from '../../utils/errors.ts';
import { exclusively } from './changes.ts';
import { describe, isHashed, tagByVersion } from './description.ts';
import { conflict, denied, fileChanged, isChange } from './faults.ts';
import { toSystem } from './names.ts';
import { OpenFile } from './open-file.ts';
import { type Entry, type Root, UPLOAD_PREFIX } from './root.ts';
import type { Site } from './site.ts';
import { isSameVersion } from './version.ts';
import { check, type Write } from './write-check.ts';

/** Each attempt that is lost was won by another writer, so only a flood of them gets this far. */
const MAX_ATTEMPTS = 100;
const CANNOT_SYNC_FOLDERS = new Set(['EISDIR', 'EPERM', 'EINVAL', 'ENOTSUP', 'EACCES']);

interface Destination {
  /** The deepest folder on the way that exists. */
  folder: string;
  place: string;
  /** The path of that place under the root. */
  ownPath: string;
  current: Entry | undefined;
}

export async function put(handler: HTTPHandler, site: Site, request: HTTPRequest): Promise<void> {
  const write: Write = { handler, site, request };
  checkUpload(site.root, request);
  // Checked before the body is asked for, and again when it has come.
  const { folder, current } = await persistently(() => checkedDestination(write));
  const temporary = join(folder, UPLOAD_PREFIX + crypto.randomUUID());
  // The next version of a private file is private from its first byte.
  const upload = await open(toSystem(temporary), 'wx', (current?.stats.mode ?? 0o666) & 0o777);
  try {
    for await (const piece of request.wholeBody()) await upload.writeFile(piece);
    const { created, tag } = await persistently(() => install(write, upload, temporary));
    const location = created ? encodePath(request.basePath + request.path) : undefined;
    await upload.close();
    request.Reply(created ? 201 : 204, undefined, { ETag: `"${tag}"`, Location: location });
  } catch (error) {
    await rm(toSystem(temporary), { force: true }).finally(() => upload.close());
    throw error;
  }
}

function checkUpload(root: Root, request: HTTPRequest): void {
  if (root.hides(request.path)) throw denied('That name is hidden here. Choose another.');
  if (request.path.endsWith('/')) throw conflict('PUT makes files. Give the file a name.');
  // RFC 9110 §14.5: a part must not be mistaken for the whole.
  if (request.FindHeader('content-range') !== undefined) {
    throw new HTTPError(400, 'A file cannot be written in parts. Leave out Content-Range.');
  }
  if (!/^(?:identity)?$/i.test(request.FindHeader('content-encoding') ?? '')) {
    throw new HTTPError(415, 'Send the file as it is, without a Content-Encoding.', {
      code: 'BEHTTP_UNSUPPORTED_BODY',
      headers: { 'Accept-Encoding': 'identity' },
    });
  }
}

async function install(write: Write, upload: FileHandle, temporary: string) {
  const { folder, place, current } = await checkedDestination(write);
  if (current) await upload.chmod(current.stats.mode & 0o777);
  const time = timeAfter(current);
  await upload.utimes(time, time);
  await upload.sync();
  const stats = await upload.stat();
  const hashed = isHashed(stats) && (await OpenFile.with({ real: temporary, stats }, describe));
  const tag = await exclusively(() => {
    checkStill(findDestination(write.site.root, write.request.path).current, current);
    mkdirSync(toSystem(dirname(place)), { recursive: true });
    renameSync(toSystem(temporary), toSystem(place));
    // The rename itself makes another version.
    return hashed ? hashed.tag : tagByVersion(fstatSync(upload.fd));
  });
  for (let each = dirname(place); each !== folder; each = dirname(each)) await syncFolder(each);
  await syncFolder(folder);
  return { created: !current, tag };
}

/** The time is part of the tag, so two versions must not share one, however quickly they follow. */
function timeAfter(current: Entry | undefined): Date {
  const now = Date.now();
  const next = Math.round(current?.stats.mtimeMs ?? 0) + 1;
  return new Date(next > now && next < now + 1000 ? next : now);
}

async function checkedDestination(write: Write): Promise<Destination> {
  const destination = findDestination(write.site.root, write.request.path);
  await check(write, destination.ownPath, destination.current);
  return destination;
}

function findDestination(root: Root, path: string): Destination {
  let known = path;
  let entry = root.locate(known);
  if (entry?.stats.isFile()) {
    return {
      folder: dirname(entry.real),
      place: entry.real,
      ownPath: entry.ownPath,
      current: entry,
    };
  }
  if (entry) throw conflict('A folder has that name. Choose another.');
  for (; !entry && known !== '/'; entry = root.locate(known)) known = posix.dirname(known);
  if (!entry?.stats.isDirectory()) throw conflict('A part of that path is not a folder.');
  const missing = path.slice(known.length).split('/').filter(Boolean);
  // What exists but cannot be located is a device, or a link that leads nowhere or out of the root.
  if (lstatSync(toSystem(join(entry.real, missing[0] as string)), { throwIfNoEntry: false })) {
    if (root.locate(posix.join(known, missing[0] as string))) throw fileChanged();
    throw conflict('Something that is not served has that name. Choose another.');
  }
  const ownPath = posix.join(entry.ownPath, ...missing);
  return { folder: entry.real, place: join(entry.real, ...missing), ownPath, current: undefined };
}

/** Removes a file or an empty folder. Of a symbolic link, it removes the link. */
export async function remove(
  handler: HTTPHandler,
  site: Site,
  request: HTTPRequest,
): Promise<void> {
  const write: Write = { handler, site, request };
  const { root } = site;
  const { path } = request;
  if (path === '/') throw denied('The root cannot be deleted.');
  await persistently(async () => {
    const current = await root.find(path);
    const parent = await root.find(posix.dirname(path));
    if (!current || !parent) throw new HTTPError(404);
    await check(write, posix.join(parent.ownPath, posix.basename(path)), current);
    const place = toSystem(join(parent.real, posix.basename(path)));
    await exclusively(() => {
      checkStill(root.locate(path), current);
      if (lstatSync(place).isDirectory()) rmdirSync(place);
      else unlinkSync(place);
    });
    await syncFolder(parent.real);
  });
  request.Reply(204);
}

function checkStill(now: Entry | undefined, before: Entry | undefined): void {
  if (!isSameVersion(now?.stats, before?.stats)) throw fileChanged();
}

/** Starts over, preconditions included, whenever another writer came first. */
async function persistently<Result>(attempt: () => Promise<Result>): Promise<Result> {
  for (let count = 1; ; count++) {
    try {
      return await attempt();
    } catch (error) {
      if (!isChange(error) || count === MAX_ATTEMPTS) throw error;
    }
  }
}

/** A new name is on disk only once its folder is. */
async function syncFolder(path: string): Promise<void> {
  try {
    const folder = await open(toSystem(path), 'r');
    await folder.sync().finally(() => folder.close());
  } catch (error) {
    if (!CANNOT_SYNC_FOLDERS.has(codeOf(error) ?? '')) throw error;
  }
}
