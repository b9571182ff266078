// Preconditions, in the order of RFC 9110 §13.2.2.
import type { HTTPRequest } from '../../handler/request/request.ts';
import { HTTPError } from '../../utils/errors.ts';

export interface Validators {
  tag: string;
  modified: number;
}

const ENTITY_TAG = /(W\/)?"([^"]*)"/g;
/** IMF-fixdate and the obsolete RFC 850 form, then asctime. */
const ZONED_DATE = /^[A-Z][a-z]{2,8}, \d\d[ -][A-Z][a-z]{2}[ -](?:\d\d){1,2} \d\d:\d\d:\d\d GMT$/;
const ASCTIME = /^[A-Z][a-z]{2} [A-Z][a-z]{2} [ \d]\d \d\d:\d\d:\d\d \d{4}$/;

/** Whether a GET or HEAD is answered by 304. Throws a 412. */
export function isNotModified(request: HTTPRequest, current: Validators): boolean {
  checkUnchanged(request, current, sameTag);
  const tags = request.FindHeader('if-none-match');
  if (tags !== undefined) return names(tags, current, sameTag, 'weak');
  return current.modified <= parseDate(request.FindHeader('if-modified-since'));
}

/** Throws a 412 unless a PUT or DELETE may go ahead. `current` is undefined if there is no file. */
export function checkWrite(request: HTTPRequest, current: Validators | undefined): void {
  checkUnchanged(request, current, sameFile);
  const tags = request.FindHeader('if-none-match');
  if (tags !== undefined && names(tags, current, sameFile, 'weak')) throw failed('If-None-Match');
}

export function rangeApplies(request: HTTPRequest, { tag, modified }: Validators): boolean {
  const condition = request.FindHeader('if-range');
  return condition === undefined || condition === `"${tag}"` || parseDate(condition) === modified;
}

type Comparison = (given: string, current: string) => boolean;

const sameTag: Comparison = (given, current) => given === current;
/** A client that read the file compressed may still replace it. */
const sameFile: Comparison = (given, current) => given.split('+', 1)[0] === current;

function checkUnchanged(request: HTTPRequest, current: Validators | undefined, same: Comparison) {
  const tags = request.FindHeader('if-match');
  if (tags !== undefined) {
    if (!names(tags, current, same, 'strong')) throw failed('If-Match');
  } else if (current && current.modified > parseDate(request.FindHeader('if-unmodified-since'))) {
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

/** NaN for what is absent or no HTTP date, so that it fails every comparison and is ignored. */
function parseDate(text: string | undefined): number {
  if (text === undefined) return Number.NaN;
  if (ZONED_DATE.test(text)) return Date.parse(text);
  return ASCTIME.test(text) ? Date.parse(`${text} GMT`) : Number.NaN;
}

function failed(header: string): HTTPError {
  return new HTTPError(412, `${header} does not hold for the file as it is now.`);
}
