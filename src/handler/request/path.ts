// The one place that decides what a request's path is, so that authentication, routes and files agree.
import { HTTPError } from '../../utils/errors.ts';

const NEEDS_WORK = /[%\x80-\xff]|\/[./]/;
const DOT_SEGMENT = /\/(?:\.|%2e){1,2}(?:\/|$)/i;
const MORE = '(?:%[89ab][\\da-f])';
/** The escapes of one character (RFC 3629 §4). To catch decodeURIComponent's errors would be slow. */
const UTF8 = new RegExp(
  `%[0-7][\\da-f]|%(?!c[01])[cd][\\da-f]${MORE}|%(?!e0%[89]|ed%[ab])e[\\da-f]${MORE}{2}|` +
    `%(?!f0%8|f4%[9ab])f[0-4]${MORE}{3}`,
  'gi',
);
const CHARACTER = new RegExp(`${UTF8.source}|%([\\da-f]{2})`, 'gi');
/** Overlong UTF-8 and `%u002e`, in which some servers find a dot, a slash or a letter. */
const DISGUISED = /%(?:c[01]|e0%8[01]|f[08c](?:%80)+)%[89ab]|%u[\da-f]{4}/i;
/** `%2%65`: a stray `%` that becomes an escape where a server undoes needless escapes first. */
const ESCAPE_IN_PIECES = /%[\da-f]?%(?:3\d|[46][1-6]|[57]5)/i;

/** The path of a target without dot segments or doubled slashes. Its escapes stay as sent. */
export function cleanPath(resource: string): string {
  const path = withoutQuery(resource);
  return NEEDS_WORK.test(path) ? resolveDots(escapeRawBytes(path)) : path;
}

/** Decodes a clean path. An escaped slash becomes a slash, and may not double one. */
export function decodePath(clean: string): string {
  return clean.includes('%') ? decodeEscapes(clean).replace(/\/{2,}/g, '/') : clean;
}

/** Undoes escapes as UTF-8. A byte that is not UTF-8 is read as Latin-1, and a stray `%` stays. */
export function decodeEscapes(text: string): string {
  if (!hasBrokenEscape(text)) return decodeURIComponent(text);
  return text.replace(CHARACTER, (escapes, byte?: string) =>
    byte ? String.fromCharCode(Number.parseInt(byte, 16)) : decodeURIComponent(escapes),
  );
}

export function hasBrokenEscape(path: string): boolean {
  return path.includes('%') && path.replace(UTF8, '').includes('%');
}

export function brokenEscape(): HTTPError {
  return invalidPath('has a broken escape. Escape UTF-8, and write a percent sign as %25');
}

/**
 * `clean`, which is the clean path of `resource` or a tail of that, with its doubled slashes put
 * back: for another program, to which they may matter. Two kinds stay out, because that program
 * could then find another path than the guards did. Beside a dot segment, `a//..` has two readings.
 * At the start, `//a/b` is a host and a path to a URL parser.
 */
export function sentPath(resource: string, clean: string): string {
  if (!resource.includes('//') || clean === '/') return clean;
  const sent = escapeRawBytes(withoutQuery(resource));
  if (DOT_SEGMENT.test(sent)) return clean;
  const depth = clean.split('/').length - 1;
  const segments = sent.match(/\/+[^/]*/g) ?? [];
  const tail = segments.slice(-depth).join('').replace(/^\/+/, '/');
  return tail.replace(/\/{2,}/g, '/') === clean ? tail : clean;
}

/**
 * The clean path for `PassTo(handler, path)`. Where `path` is the tail of the current path it
 * keeps that tail's escapes, so that `%2F` in a mounted route's parameter is still one segment.
 */
export function redirectedPath(current: string, path: string): string {
  const fresh = resolveDots(path.split('/').map(encodeSegment).join('/'));
  const wanted = decodePath(fresh);
  const depth = wanted.split('/').length - 1;
  const segments = current.split('/');
  // Each segment decodes to one or more, so only one tail can have the wanted depth.
  let start = segments.length;
  for (let seen = 0; start > 1 && seen < depth; ) {
    const parts = decodeEscapes(segments[--start] as string).split('/');
    seen += parts.filter(
      (part, index) => part || (seen === 0 && index === parts.length - 1),
    ).length;
  }
  const tail = `/${segments.slice(start).join('/')}`;
  return decodePath(tail) === wanted ? tail : fresh;
}

/** What was taken from the front of the path `outer` to leave `inner`. */
export function removedPrefix(outer: string, inner: string): string {
  if (outer.endsWith(inner)) return outer.slice(0, outer.length - inner.length);
  return inner === '/' ? outer : '';
}

/** Percent-encodes what a URL may not hold. Escapes that are there already stay. */
export function escapeLocation(location: string): string {
  return location.replace(/[^!-~]+|["<>\\]|%(?![\da-f]{2})/gi, (text) =>
    encodeURI(Buffer.from(text).toString()),
  );
}

/** A decoded path, fit for a URL. */
export function encodePath(path: string): string {
  return path.split('/').map(encodeURIComponent).join('/');
}

/** The query as it was sent, with its `?`, or nothing. */
export function searchOf({ target }: { target: string }): string {
  const start = target.indexOf('?');
  return start === -1 ? '' : escapeRawBytes(target.slice(start));
}

/** Mounted at `/docs`, both `/docs` and `/docs/` arrive as `/`, but relative links tell them apart. */
export function isBareMountPoint({
  basePath,
  path,
  target,
}: Record<'basePath' | 'path' | 'target', string>): boolean {
  return basePath !== '' && path === '/' && !/^[^?]*\/(?:\?|$)/.test(target);
}

/** Some clients send UTF-8 unescaped. The parser gave it to us one byte per character. */
export function escapeRawBytes(text: string): string {
  return text.replace(
    /[\x80-\xff]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

function withoutQuery(resource: string): string {
  const query = resource.indexOf('?');
  return query === -1 ? resource : resource.slice(0, query);
}

function encodeSegment(segment: string): string {
  return encodeURI(segment).replace(/[?#]/g, encodeURIComponent);
}

function resolveDots(path: string): string {
  const kept: string[] = [];
  let isFolder = false;
  for (const segment of path.split('/')) {
    const name = decodeSegment(segment);
    isFolder = name === '' || name === '.' || name === '..';
    if (name === '..') kept.pop();
    else if (!isFolder) kept.push(segment);
  }
  return `/${kept.join('/')}${isFolder && kept.length > 0 ? '/' : ''}`;
}

function decodeSegment(segment: string): string {
  if (DISGUISED.test(segment) || ESCAPE_IN_PIECES.test(segment)) throw brokenEscape();
  const name = decodeEscapes(segment);
  if (name.includes('\0')) throw invalidPath('holds a NUL');
  if (name.includes('/') && /(?:^|\/)\.\.?(?:\/|$)/.test(name)) {
    throw invalidPath('hides a dot segment behind %2F');
  }
  return name;
}

function invalidPath(problem: string): HTTPError {
  return new HTTPError(400, `The path ${problem}.`, { code: 'BEHTTP_INVALID_PATH' });
}
