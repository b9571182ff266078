// LoadToFile: a body goes to a draft beside the file, which takes the final name only when whole.
import * as fs from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { wholeCharacters } from '../../utils/bytes.ts';
import { BehttpError, codeOf, ignore } from '../../utils/errors.ts';
import { isStrong, validatorsOf } from '../request/option-headers.ts';
import type { HTTPClientRequest } from '../request/request.ts';
import type { HTTPClientResponse } from '../request/response.ts';
import { saveFailed, uniqueSuffix } from '../request/save.ts';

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
    await onDisk(append(draft, response, offset));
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

/** Says which version of which URL a draft is the beginning of. */
function noteFor(draft: string): string {
  return `${draft}.json`;
}

/** RFC 9110 §13.1.5: only a strong validator shows that two parts belong together. */
function validatorOf(response: HTTPClientResponse): string | undefined {
  const { etag, lastModified } = validatorsOf(response);
  return etag === undefined ? lastModified : isStrong(etag) ? etag : undefined;
}

async function startOver(draft: string, request: HTTPClientRequest, response: HTTPClientResponse) {
  // The old bytes go first, so that no crash can leave them under the new note.
  await fs.rm(draft, { force: true });
  const note = { version: 1, url: request.url, validator: validatorOf(response) };
  await fs.writeFile(noteFor(draft), JSON.stringify(note));
}

/** Undefined if there is no draft to go on with, or if the reply does not fit on to it. */
async function askForRest(request: HTTPClientRequest, draft: string) {
  const note = await fs.readFile(noteFor(draft), 'utf8').then(JSON.parse).catch(ignore);
  const offset = (await fs.stat(draft).catch(ignore))?.size;
  const isUsable = note?.version === 1 && note.url === request.url;
  if (!offset || !isUsable || typeof note.validator !== 'string') return undefined;

  const headers = { 'If-Range': note.validator };
  const response = await request.Duplicate({ range: `${offset}-`, headers }).Send();
  if (response.status !== 206 && response.status !== 416) return { response, offset };
  const range = rangeOf(response);
  const isSame = (validatorOf(response) ?? note.validator) === note.validator;
  if (isSame && range?.first === offset && range.isLast) return { response, offset };
  response.body.Close();
  return undefined;
}

function rangeOf(response: HTTPClientResponse) {
  const match = /^bytes (\d+)-(\d+)\/(\d+)$/i.exec(response.FindHeader('Content-Range') ?? '');
  if (match === null) return undefined;
  const [first, last, total] = match.slice(1).map(Number) as [number, number, number];
  return { first, total, isLast: last === total - 1 };
}

function checkWhole(request: HTTPClientRequest, response: HTTPClientResponse): void {
  if (response.status !== 206 || request.FindHeader('Range')) return;
  throw incomplete('The server sent a part (206) although the whole was asked for.');
}

async function append(draft: string, response: HTTPClientResponse, offset: number): Promise<void> {
  const file = await fs.open(draft, offset === 0 ? 'wx' : 'a');
  try {
    for await (const piece of response.body) await file.appendFile(piece);
    const { size } = await file.stat();
    const total = offset === 0 ? size : rangeOf(response)?.total;
    if (size !== total) {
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
