// Preconditions, in the order of RFC 9110 §13.2.2.
import type { HTTPRequest } from '../../handler/request/request.ts';
import { HTTPError } from '../../utils/errors.ts';
import { parseHTTPDate } from '../../wire/dates.ts';
import { timeGrainOf, type Version } from './version.ts';

/** The dates are in whole seconds' worth of milliseconds, as HTTP dates are. */
export interface Validators {
  /** The ETag, without its quotes. What follows a `+` tells the codings of one file apart. */
  tag: string;
  /** The date that names this version. */
  changed: number;
  /** Last-Modified: `changed`, but earlier for as long as another version could get that date. */
  modified: number;
  /** The name is known to have stood for this version since then. */
  seen: number;
}

const SECOND = 1000;
const WRITE_CONDITIONS = ['if-match', 'if-none-match', 'if-unmodified-since'];
const ENTITY_TAG = /(W\/)?"([^"]*)"/g;

/**
 * The dates of the version with `tag`, whose reading began at `now`. `earlier` is what was last
 * said under the same name. `isFirstCopy` says that no other file is known to have had its place.
 */
export function datesOf(
  stats: Version,
  tag: string,
  now: number,
  earlier?: Validators,
  isFirstCopy = false,
): Omit<Validators, 'tag'> {
  const isSame = earlier?.tag === tag;
  // A link or folder that is moved can put an older file under the name.
  const unused = earlier ? (isSame ? earlier.changed : earlier.modified + SECOND) : 0;
  const written = writtenAt(stats, now, isFirstCopy && (!earlier || isSame));
  const changed = toSeconds(Math.max(written, unused));
  const modified = Math.min(changed, toSeconds(now - timeGrainOf(stats)) - SECOND);
  return { changed, modified, seen: Math.max(changed, isSame ? earlier.seen : toSeconds(now)) };
}

/**
 * Any mtime can be put back, and ctime cannot. So mtime counts only where it came with a copy of
 * the folder, as from rsync, and has a fraction of a second: build tools pin theirs to a whole one.
 */
function writtenAt({ mtimeMs, ctimeMs }: Version, now: number, isCopy: boolean): number {
  if (mtimeMs > now) return ctimeMs;
  // Where ctime is the time of creation, only mtime moves.
  return isCopy && mtimeMs % SECOND !== 0 ? mtimeMs : Math.max(ctimeMs, mtimeMs);
}

function toSeconds(time: number): number {
  return Math.floor(time / SECOND) * SECOND;
}

/** A later date proves nothing by itself: it may be that of a release that was rolled back. */
function isUnchangedSince(date: number, { changed, seen }: Validators): boolean {
  return date === changed || date >= seen;
}

/** Whether a GET or HEAD is answered by 304. Throws a 412. */
export function isNotModified(request: HTTPRequest, current: Validators): boolean {
  checkUnchanged(request, current, sameTag);
  const tags = request.FindHeader('if-none-match');
  if (tags !== undefined) return names(tags, current, sameTag, 'weak');
  return isUnchangedSince(parseHTTPDate(request.FindHeader('if-modified-since')), current);
}

export function isConditionalWrite(request: HTTPRequest): boolean {
  return WRITE_CONDITIONS.some((name) => request.FindHeader(name) !== undefined);
}

/** Throws a 412 unless a PUT or DELETE may go ahead. `current` is undefined if there is no file. */
export function checkWrite(request: HTTPRequest, current: Validators | undefined): void {
  // A writer may name the time at which it read the file, on a worker other than this one.
  checkUnchanged(request, current && { ...current, seen: current.changed }, sameFile);
  const tags = request.FindHeader('if-none-match');
  if (tags !== undefined && names(tags, current, sameFile, 'weak')) throw failed('If-None-Match');
}

export function rangeApplies(request: HTTPRequest, current: Validators): boolean {
  const condition = request.FindHeader('if-range');
  if (condition === undefined || condition === `"${current.tag}"`) return true;
  return parseHTTPDate(condition) === current.changed;
}

type Comparison = (given: string, current: string) => boolean;

const sameTag: Comparison = (given, current) => given === current;
/** A client that read the file compressed may still replace it. */
const sameFile: Comparison = (given, current) => given.split('+', 1)[0] === current;

function checkUnchanged(request: HTTPRequest, current: Validators | undefined, same: Comparison) {
  const tags = request.FindHeader('if-match');
  if (tags !== undefined) {
    if (!names(tags, current, same, 'strong')) throw failed('If-Match');
    return;
  }
  const date = parseHTTPDate(request.FindHeader('if-unmodified-since'));
  if (current && !Number.isNaN(date) && !isUnchangedSince(date, current)) {
    throw failed('If-Unmodified-Since');
  }
}

function names(
  tags: string,
  current: Validators | undefined,
  same: Comparison,
  strength: 'weak' | 'strong',
): boolean {
  if (!current) return false;
  if (tags === '*') return true;
  for (const [, weak, tag = ''] of tags.matchAll(ENTITY_TAG)) {
    if ((!weak || strength === 'weak') && same(tag, current.tag)) return true;
  }
  return false;
}

function failed(header: string): HTTPError {
  return new HTTPError(412, `${header} does not hold for the file as it is now.`);
}
