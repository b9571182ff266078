// The htpasswd format: `name:hash` lines, comments and blank lines.
import { hashScheme } from '../../utils/passwords.ts';
import { markedCharset } from '../../utils/text.ts';

export interface Htpasswd {
  hashes: Map<string, string>;
  /** The lines that admit nobody. A reason never quotes its line, which may hold a password. */
  faults: { line: number; reason: string }[];
}

export function parseHtpasswd(bytes: Uint8Array): Htpasswd {
  const parsed: Htpasswd = { hashes: new Map(), faults: [] };
  // Decoding is lenient, so that one bad line, or a comment in Latin-1, locks nobody else out.
  const text = new TextDecoder(markedCharset(bytes) ?? 'utf-8').decode(bytes);
  // A name's first line counts even if it admits nobody, as `name:!` is how an account is locked.
  const seen = new Set<string>();
  for (const [index, raw] of text.split(/\r\n|[\r\n]/).entries()) {
    const line = raw.trim();
    if (line === '' || line.startsWith('#')) continue;
    // As in Apache and nginx, what follows a second colon is a remark.
    const [user = '', hash] = line.split(':').map((field) => field.trim());
    const reason = findFault(user, hash, seen);
    seen.add(user);
    if (reason) parsed.faults.push({ line: index + 1, reason });
    else parsed.hashes.set(user, hash as string);
  }
  return parsed;
}

function findFault(
  user: string,
  hash: string | undefined,
  earlier: Set<string>,
): string | undefined {
  if (/[\0\ufffd]/.test(user)) return 'it is not UTF-8. Save the file as UTF-8';
  if (user === '' || hash === undefined) return 'it is not name:hash';
  if (!hashScheme(hash)) {
    return 'its hash is not bcrypt, SHA-2, apr1, SHA-1 or crypt. Make one with `htpasswd -B`';
  }
  return earlier.has(user) ? 'an earlier line has the same name. Remove one' : undefined;
}
