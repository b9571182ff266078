// A reply's fields, as handlers write them for HTTP/1.1, made fit for HTTP/2 (RFC 9113 §8.2).
import { type Fields, trimmed } from '../fields.ts';
import type { HpackEncoder } from './hpack/encoder.ts';

/** These describe one HTTP/1.1 connection. A message of HTTP/2 that has one is malformed. */
export const CONNECTION_FIELDS: ReadonlySet<string> = new Set([
  'connection',
  'keep-alive',
  'proxy-connection',
  'te',
  'transfer-encoding',
  'upgrade',
]);

/** Names as they were written, in lower case. Those that are dropped are empty. */
const wireNames = new Map<string, string>();
const MOST_NAMES = 500;

/** A block of trailers has no `status`. */
export function replyBlock(
  encoder: HpackEncoder,
  status: number | undefined,
  fields: Fields,
): string {
  let block = encoder.begin();
  if (status !== undefined) block += encoder.status(status);
  for (let index = 0; index < fields.length; index += 2) {
    const name = wireName(fields[index] as string);
    const value = fields[index + 1] as string;
    if (name !== '') block += encoder.field(name, trimmed(value, 0, value.length));
  }
  return block;
}

function wireName(written: string): string {
  let name = wireNames.get(written);
  if (name !== undefined) return name;
  name = written.toLowerCase();
  if (CONNECTION_FIELDS.has(name)) name = '';
  if (wireNames.size === MOST_NAMES) wireNames.clear();
  wireNames.set(written, name);
  return name;
}
