// What both kinds of app expect of a request, since they were written behind node:http.
import type { HTTPRequest } from '../../handler/request/request.ts';
import { describe } from '../../utils/errors.ts';
import { malformed } from '../../wire/faults.ts';

/**
 * Frameworks and the Fetch API read `delete` as DELETE, where outer handlers see another method.
 * node:http refuses it too.
 */
export function checkMethod({ method }: HTTPRequest): void {
  if (method === 'GET' || method === method.toUpperCase()) return;
  throw malformed(`The method ${describe(method)} must be in upper case.`);
}

/** A copy, as HTTP/1.1 would have them: body parsers skip a body that no header announces. */
export function headerLines(request: HTTPRequest): string[] {
  const lines = request.rawHeaders.slice();
  if (request.version === '1.1' || request.version === '1.0') return lines;
  const { authority = '', bodyLength } = request.exchange.head;
  if (request.FindHeader('host') === undefined) lines.unshift('host', authority);
  if (bodyLength < 0) lines.push('transfer-encoding', 'chunked');
  return lines;
}
