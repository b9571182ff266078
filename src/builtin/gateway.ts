// What CGIHandler and ProxyHandler have in common: both pass a request on and a reply back.
import type { HTTPRequest } from '../handler/request/request.ts';
import type { ErrorCode } from '../utils/codes.ts';
import type { DataIO } from '../utils/data-io.ts';
import { HTTPError } from '../utils/errors.ts';
import { type Fields, fieldPairs, findField, listMembers } from '../wire/fields.ts';

export type Header = readonly [name: string, value: string];

/** RFC 9110 §7.6.1. Trailer is among them because the trailers that it announces are not passed. */
const HOP_BY_HOP = [
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
];

/** The header lines that are about the message, and not about the connection that carried it. */
export function endToEnd(fields: readonly string[]): Header[] {
  const named = listMembers(findField(fields as Fields, 'connection'));
  return fieldPairs(fields).filter(([name]) => {
    const key = name.toLowerCase();
    return !HOP_BY_HOP.includes(key) && !named.includes(key);
  });
}

export function isChunked(request: HTTPRequest): boolean {
  return request.FindHeader('transfer-encoding') !== undefined;
}

/** Copies each piece as it comes, and no faster than `to` takes it. */
export async function relay(from: DataIO, to: DataIO): Promise<void> {
  for (let piece = await from.Read(); piece !== null; piece = await from.Read()) {
    to.Write(piece);
    await to.Flush();
  }
}

/** The client learns only the status. Paths and addresses are in `cause`, which goes to the log. */
export function gatewayError(
  status: number,
  code: ErrorCode,
  cause: unknown,
  headers?: Record<string, number>,
): HTTPError {
  const error = typeof cause === 'string' ? new Error(cause) : cause;
  return new HTTPError(status, undefined, { code, cause: error, headers });
}
