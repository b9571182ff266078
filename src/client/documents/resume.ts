// Going on with a draft, but only if the rest provably belongs to the same file.
import { createReadStream } from 'node:fs';
import * as fs from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { ignore } from '../../utils/errors.ts';
import { parseHTTPDate } from '../../wire/dates.ts';
import { firstField } from '../request/headers.ts';
import { peek } from '../request/inflate.ts';
import type { HTTPClientRequest } from '../request/request.ts';
import type { HTTPClientResponse } from '../request/response.ts';

/** Says which version of which file a draft is the beginning of. */
interface Note {
  readonly version: number;
  readonly url: string;
  /** Where the bytes came from, after rules and redirects. */
  readonly finalURL: string;
  readonly validator: string | undefined;
  readonly length: number | undefined;
  readonly coding: string | undefined;
}

const VERSION = 2;
/** How much of a draft is fetched again and compared, where its note proves too little. */
const OVERLAP = 64 * 1024;

export function noteFor(draft: string): string {
  return `${draft}.json`;
}

export async function startOver(
  draft: string,
  request: HTTPClientRequest,
  response: HTTPClientResponse,
): Promise<void> {
  // The old bytes go first, so that no crash can leave them under the new note.
  await fs.rm(draft, { force: true });
  const length = firstField(response.rawHeaders, 'content-length');
  const note: Note = {
    version: VERSION,
    url: request.url,
    finalURL: response.url,
    validator: response.status === 200 ? strongValidator(response) : undefined,
    length: length === undefined ? undefined : Number.parseInt(length, 10),
    coding: response.FindHeader('Content-Encoding'),
  };
  await fs.writeFile(noteFor(draft), JSON.stringify(note));
}

/** Undefined if there is no draft to go on with, or if the reply does not fit on to it. */
export async function askForRest(request: HTTPClientRequest, draft: string) {
  const note = await readNote(draft);
  const size = (await fs.stat(draft).catch(ignore))?.size ?? 0;
  const offset = note?.version === VERSION ? size : size - OVERLAP;
  if (offset <= 0 || note?.url !== request.url || typeof note.validator !== 'string')
    return undefined;

  const headers = { 'If-Range': note.validator };
  const response = await request.Duplicate({ range: `${offset}-`, headers }).Send();
  if (response.status !== 206 && response.status !== 416)
    return { response, offset, total: undefined };
  const range = /^bytes (\d+)-(\d+)\/(\d+)$/i.exec(response.FindHeader('Content-Range') ?? '');
  const [first, last, total = 0] = range?.slice(1).map(Number) ?? [];
  const isRest = first === offset && last === total - 1 && total === (note.length ?? total);
  const fits = response.status === 206 && isRest && isSameFile(note, response);
  if (fits && (offset === size || (await cutOverlap(draft, offset, response))))
    return { response, offset, total };
  response.body.Close();
  return undefined;
}

/**
 * Version 1 has only `url` and `validator`. Its date may be a weak one, so it takes an ETag, and a
 * reply from `url` itself. The draft may still have come from elsewhere, hence the overlap.
 */
async function readNote(draft: string): Promise<Note | undefined> {
  const note = await fs.readFile(noteFor(draft), 'utf8').then(JSON.parse).catch(ignore);
  if (note?.version === VERSION) return note;
  const isTagged = note?.version === 1 && /^"/.test(note.validator);
  return isTagged ? { ...note, finalURL: note.url } : undefined;
}

/** Cuts the draft back to `offset`, if the reply begins with the bytes that it loses by that. */
async function cutOverlap(
  draft: string,
  offset: number,
  response: HTTPClientResponse,
): Promise<boolean> {
  const theirs = await peek(await response.wholeBody(), OVERLAP);
  try {
    const ours = await buffer(createReadStream(draft, { start: offset }));
    if (!ours.equals(theirs)) return false;
    await fs.truncate(draft, offset);
    return true;
  } catch {
    // Starting over meets the same fault of the disk, and reports it.
    return false;
  }
}

/** RFC 9110 §13.1.5 and §8.8.2.2: a date is strong only if the file was a second old when sent. */
function strongValidator({ rawHeaders }: HTTPClientResponse): string | undefined {
  const etag = firstField(rawHeaders, 'etag');
  if (etag) return /^w\//i.test(etag) ? undefined : etag;
  const modified = firstField(rawHeaders, 'last-modified');
  const age = parseHTTPDate(firstField(rawHeaders, 'date')) - parseHTTPDate(modified);
  return age >= 1000 ? modified : undefined;
}

/** A validator tells versions apart at one URL only. And not every server heeds If-Range. */
function isSameFile(note: Note, response: HTTPClientResponse): boolean {
  const { url, rawHeaders } = response;
  const isDated = !Number.isNaN(parseHTTPDate(note.validator));
  // §15.3.7: a 206 must repeat the ETag, and may leave out the rest.
  const validator = isDated
    ? (firstField(rawHeaders, 'last-modified') ?? note.validator)
    : firstField(rawHeaders, 'etag');
  const coding = response.FindHeader('Content-Encoding') ?? note.coding;
  return url === note.finalURL && validator === note.validator && coding === note.coding;
}
