// The path that an upstream is asked for.
import { encodePath, isBareMountPoint, searchOf, sentPath } from '../../handler/request/path.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { HTTPError } from '../../utils/errors.ts';
import type { Upstream } from './upstreams.ts';

/** The path that the guards saw, as it was sent (RFC 9110 §7.7), under the upstream's own. */
export function targetFor(request: HTTPRequest, { prefix, address }: Upstream): string {
  const { encodedPath, exchange } = request;
  if (encodedPath === '*') return '*';
  if (isBareMountPoint(request)) {
    const keepsPrefix = prefix === encodePath(request.basePath);
    return (keepsPrefix ? prefix : address.target) + searchOf(request);
  }
  const path = sentPath(exchange.head.resource, encodedPath);
  return prefix + (path.includes('\\') ? path.replaceAll('\\', '%5C') : path) + searchOf(request);
}

/**
 * The path as some upstreams read it, if that is another: Java's servers drop `;a=b` from each
 * segment, and those on Windows take a backslash for a slash.
 */
export function otherReading(path: string): string | undefined {
  if (!/[;\\]/.test(path)) return undefined;
  const slashed = path.replaceAll('\\', '/');
  const read = slashed.replace(/;[^/]*/g, '').replace(/\/{2,}/g, '/');
  if (!/\/\.\.?(?:\/|$)/.test(read)) return read;
  const message = 'The path hides a dot segment behind a semicolon or a backslash.';
  throw new HTTPError(400, message, { code: 'BEHTTP_INVALID_PATH' });
}
