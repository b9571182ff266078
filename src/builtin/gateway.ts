// What CGIHandler and ProxyHandler have in common: both pass a request on and a reply back.
import type { HTTPRequest } from '../handler/request/request.ts';
import type { ErrorCode } from '../utils/codes.ts';
import type { DataIO } from '../utils/data-io.ts';
import { HTTPError } from '../utils/errors.ts';
import { type Fields, findField, isNamed, listMembers } from '../wire/fields.ts';

export type Header = readonly [name: string, value: string];

/** RFC 9110 §7.6.1. */
const HOP_BY_HOP =
  /^(?:connection|keep-alive|proxy-(?:authenticate|authorization|connection)|te|transfer-encoding|upgrade)$/i;
/** What a recipient acts on before the body, and must not be told after it (RFC 9110 §6.5.1). */
const HEAD_ONLY =
  /^(?:host|trailer|authorization|(?:set-)?cookie|location|content-(?:length|type|encoding|range))$/i;

/** Some frameworks take these for the path, which no guard would have seen. */
export const OVERRIDES_PATH = /^x.(?:original|rewrite).url$/i;

export function isFromTrustedProxy({ exchange, peer }: HTTPRequest): boolean {
  return exchange.server.trusts(peer.remoteAddress);
}

/**
 * The header lines that are about the message, and not about the connection that carried it.
 * Trailer is among them only where the trailers that it announces are passed too.
 */
export function endToEnd(fields: readonly string[], withTrailers = false): Header[] {
  const named = namedByConnection(fields);
  const kept: Header[] = [];
  for (let index = 0; index < fields.length; index += 2) {
    const name = fields[index] as string;
    if (HOP_BY_HOP.test(name) || named?.has(name.toLowerCase())) continue;
    if (withTrailers || !isNamed(name, 'trailer')) kept.push([name, fields[index + 1] as string]);
  }
  return kept;
}

export function trailersToPass(trailers: Fields, head: Fields): Header[] {
  const named = namedByConnection(head);
  return endToEnd(trailers).filter(
    ([name]) => !HEAD_ONLY.test(name) && !named?.has(name.toLowerCase()),
  );
}

function namedByConnection(fields: readonly string[]): Set<string> | undefined {
  const options = findField(fields as Fields, 'connection');
  const isPlain = options === undefined || options === 'keep-alive' || options === 'close';
  return isPlain ? undefined : new Set(listMembers(options));
}

/** Some clients show the phrase as the cause of an error. It goes only with its own status. */
export function passReason(
  { exchange: { reply } }: HTTPRequest,
  { status, reason }: { status: number; reason: string },
): void {
  if (reason !== '' && reply.status === status) reply.reason = reason;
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
