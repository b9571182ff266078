// Preconditions, in the order of RFC 9110 §13.2.2.
import type { HTTPRequest } from '../../handler/request/request.ts';
import { HTTPError } from '../../utils/errors.ts';
import { parseHTTPDate } from '../../wire/dates.ts';
import { isFixedTime, type Version } from './version.ts';

/** The dates are in whole seconds' worth of milliseconds, as HTTP dates are. */
export interface Validators {
  /** The ETag, without its quotes. What follows a `+` tells the codings of one file apart. */
  tag: string;
  /** Last-Modified. */
  modified: number;
  /** The file has certainly been as it is since then. */
  changed: number;
  /** A date before this was given out for another version. */
  earliest: number;
}

const SECOND = 1000;
const WRITE_CONDITIONS = ['if-match', 'if-none-match', 'if-unmodified-since'];
const ENTITY_TAG = /(W\/)?"([^"]*)"/g;

/** The dates of the version with `tag`. `earlier` is what was last said under the same name. */
export function datesOf(
  stats: Version,
  tag: string,
  earlier?: Validators,
): Omit<Validators, 'tag'> {
  const { mtimeMs, ctimeMs } = stats;
  let earliest = earlier?.earliest ?? Number.NEGATIVE_INFINITY;
  if (earlier && earlier.tag !== tag) earliest = Math.max(earliest, earlier.modified + SECOND);
  const trusted = !isFixedTime(stats) && mtimeMs >= earliest;
  const time = trusted ? mtimeMs : Math.max(mtimeMs, ctimeMs, earliest);
  // RFC 9110 §8.8.2.1: never later than the reply's Date.
  const modified = toSeconds(Math.min(time, Date.now()));
  return { modified, changed: Math.max(modified, toSeconds(ctimeMs)), earliest };
}

function toSeconds(time: number): number {
  return Math.floor(time / SECOND) * SECOND;
}

/** A date after Last-Modified proves nothing by itself: an older file may have been put back. */
function isUnchangedSince(date: number, { modified, changed, earliest }: Validators): boolean {
  return date >= earliest && (date === modified || date >= changed);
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
  checkUnchanged(request, current, sameFile);
  const tags = request.FindHeader('if-none-match');
  if (tags !== undefined && names(tags, current, sameFile, 'weak')) throw failed('If-None-Match');
}

export function rangeApplies(request: HTTPRequest, current: Validators): boolean {
  const condition = request.FindHeader('if-range');
  if (condition === undefined || condition === `"${current.tag}"`) return true;
  return parseHTTPDate(condition) === current.modified && current.modified >= current.earliest;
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
