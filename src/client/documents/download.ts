// LoadToFile: a body goes to a draft beside the file, which takes the final name only when whole.
import * as fs from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { wholeCharacters } from '../../utils/bytes.ts';
import { BehttpError, codeOf, ignore } from '../../utils/errors.ts';
import type { HTTPClientRequest } from '../request/request.ts';
import type { HTTPClientResponse } from '../request/response.ts';
import { saveFailed, uniqueSuffix } from '../request/save.ts';
import { askForRest, noteFor, startOver } from './resume.ts';

export interface FileOptions {
  /** Replaces a file that exists. Default false. */
  overwrite?: boolean;
  /** Keeps what a failed download got, and goes on from there next time. Default false. */
  resume?: boolean;
}

/** Two downloads that appended to one draft would ruin it. */
const draftsInUse = new Set<string>();

export async function download(
  request: HTTPClientRequest,
  given: string,
  { overwrite = false, resume = false }: FileOptions,
  guard = (work: Promise<void>) => work,
): Promise<HTTPClientResponse> {
  const onDisk = <Value>(work: Promise<Value>) =>
    work.catch((cause) => {
      throw cause instanceof BehttpError ? cause : saveFailed(given, cause);
    });
  const path = await onDisk(checkPath(given, overwrite));
  const draft = draftFor(path, resume ? '' : `.${uniqueSuffix()}`);
  if (draftsInUse.has(draft)) {
    throw new BehttpError('BEHTTP_INVALID_STATE', `${path} is already being downloaded.`);
  }
  draftsInUse.add(draft);
  let response: HTTPClientResponse | undefined;
  try {
    const rest = resume ? await askForRest(request, draft) : undefined;
    response = rest?.response ?? (await request.Send());
    if (!response.ok) return response;
    const offset = response.status === 206 ? (rest?.offset ?? 0) : 0;
    if (offset === 0) checkWhole(request, response);
    if (offset === 0 && resume) await onDisk(startOver(draft, request, response));
    const total = offset === 0 ? undefined : rest?.total;
    await onDisk(append(draft, response, total, guard));
    await onDisk(publish(draft, path, overwrite));
    await fs.rm(noteFor(draft), { force: true });
    return response;
  } catch (error) {
    response?.body.Close();
    if (!resume) await fs.rm(draft, { force: true }).catch(ignore);
    throw error;
  } finally {
    draftsInUse.delete(draft);
  }
}

/** Fails before anything is fetched. Returns where the file really is, if `path` is a link. */
async function checkPath(path: string, overwrite: boolean): Promise<string> {
  await fs.access(dirname(path), fs.constants.W_OK);
  if (!(await exists(path))) return path;
  if (!(await fs.stat(path)).isFile()) {
    throw saveFailed(path, 'it is a folder or a device. Name a file');
  }
  if (!overwrite) throw fileExists(path);
  return fs.realpath(path);
}

function draftFor(path: string, suffix: string): string {
  // A name has 255 bytes at most, and the draft's must fit too.
  const name = Buffer.from(basename(path));
  const start = name.toString('utf8', 0, wholeCharacters(name, 220));
  return join(dirname(path), `${start}${suffix}.behttp-part`);
}

function checkWhole(request: HTTPClientRequest, response: HTTPClientResponse): void {
  if (response.status !== 206 || request.FindHeader('Range')) return;
  throw incomplete('The server sent a part (206) although the whole was asked for.');
}

/** `total` is what a draft that is continued must come to. A new one has none. */
async function append(
  draft: string,
  response: HTTPClientResponse,
  total: number | undefined,
  guard: (work: Promise<void>) => Promise<void>,
): Promise<void> {
  const file = await fs.open(draft, total === undefined ? 'wx' : 'a');
  const write = async () => {
    for await (const piece of await response.wholeBody()) await file.appendFile(piece);
  };
  try {
    await guard(write());
    const { size } = await file.stat();
    if (total !== undefined && size !== total) {
      await file.truncate(0);
      throw incomplete(`The parts come to ${size} bytes, not ${total}. Download it again.`);
    }
    await file.datasync();
  } finally {
    await file.close();
  }
}

async function publish(draft: string, path: string, overwrite: boolean): Promise<void> {
  if (overwrite) {
    const old = await fs.stat(path).catch(ignore);
    if (old) await fs.chmod(draft, old.mode & 0o777);
    return fs.rename(draft, path);
  }
  try {
    // Unlike a rename, a link fails if the name has been taken meanwhile.
    await fs.link(draft, path);
  } catch (error) {
    if (codeOf(error) === 'EEXIST' || (await exists(path))) throw fileExists(path);
    // This file system has no links.
    return fs.rename(draft, path);
  }
  await fs.rm(draft);
}

async function exists(path: string): Promise<boolean> {
  return Boolean(await fs.lstat(path).catch(ignore));
}

function fileExists(path: string): BehttpError {
  const message = `${path} exists. Set overwrite: true to replace it, or choose another name.`;
  return new BehttpError('BEHTTP_FILE_EXISTS', message);
}

function incomplete(message: string): BehttpError {
  return new BehttpError('BEHTTP_INCOMPLETE_MESSAGE', message);
}
