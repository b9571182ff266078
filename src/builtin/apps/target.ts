import { searchOf, sentPath } from '../../handler/request/path.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';

/** What URL parsers escape in a path, and the backslash, which they would read as a slash. */
const UNSAFE_IN_PATH = /["<>`{}\\]/g;

/** The path and query for an app: the path that outer handlers saw, however the app parses it. */
export function appTarget(request: HTTPRequest): string {
  const path = sentPath(request.exchange.head.resource, request.encodedPath);
  const isSafe = path.search(UNSAFE_IN_PATH) === -1;
  return (isSafe ? path : path.replace(UNSAFE_IN_PATH, encodeURIComponent)) + searchOf(request);
}
