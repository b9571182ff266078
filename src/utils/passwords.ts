import { isUtf8 } from 'node:buffer';
import { BehttpError } from './errors.ts';
import { lazy } from './lazy.ts';
import { SHA_CRYPT, shaCrypt } from './sha-crypt.ts';

const crypto = lazy<typeof import('node:crypto')>('node:crypto');
const bcrypt = lazy<typeof import('bcryptjs')>('bcryptjs');
const apr1 = lazy<(password: string, salt: string) => string>('apache-md5');
const crypt = lazy<(password: number[], salt: string) => string>('unix-crypt-td-js');

const BASIC = /^\s*Basic +([a-z\d+/]+={0,2})\s*$/i;

export interface Credentials {
  user: string;
  pass: string;
}

export interface HashScheme {
  name: 'bcrypt' | 'SHA-2' | 'apr1' | 'SHA-1' | 'crypt';
  pattern: RegExp;
  /** Hashes `password` with the salt and cost of `hash`. */
  rehash(password: string, hash: string): string;
}

const SCHEMES: readonly HashScheme[] = [
  {
    name: 'bcrypt',
    pattern: /^\$2[aby]\$(?:0[4-9]|[12]\d|3[01])\$[./a-zA-Z\d]{53}$/,
    rehash: (password, hash) => bcrypt().hashSync(password, hash.slice(0, 29)),
  },
  { name: 'SHA-2', pattern: SHA_CRYPT, rehash: shaCrypt },
  {
    name: 'apr1',
    pattern: /^\$(?:apr)?1\$[^$]{1,8}\$[./a-zA-Z\d]{22}$/,
    // The library takes each character for a byte.
    rehash: (password, hash) => apr1()(Buffer.from(password).toString('latin1'), hash),
  },
  {
    name: 'SHA-1',
    pattern: /^\{SHA\}[+/a-zA-Z\d]{27}=$/,
    rehash: (password) => `{SHA}${crypto().createHash('sha1').update(password).digest('base64')}`,
  },
  {
    name: 'crypt',
    pattern: /^[./a-zA-Z\d]{13}$/,
    rehash: (password, hash) => crypt()([...Buffer.from(password)], hash.slice(0, 2)),
  },
];

export function hashScheme(hash: string): HashScheme | undefined {
  return SCHEMES.find((scheme) => scheme.pattern.test(hash));
}

/** Whether `password` matches an htpasswd hash. bcrypt blocks the thread while it works. */
export function matchesHash(password: string, hash: string): boolean {
  const scheme = hashScheme(hash);
  if (scheme) return sameSecret(scheme.rehash(password, hash), hash);
  throw new BehttpError(
    'BEHTTP_UNKNOWN_HASH',
    'The password hash is not bcrypt, SHA-2, apr1, SHA-1 or crypt. Make one with `htpasswd -B`, ' +
      'or pass encrypted = false for a plain password.',
  );
}

/** Compares in constant time. Digests are compared so that the lengths stay hidden too. */
function sameSecret(one: string, other: string): boolean {
  const digest = (text: string): Buffer => crypto().createHash('sha256').update(text).digest();
  return crypto().timingSafeEqual(digest(one), digest(other));
}

/** The credentials in an Authorization value, if it is well-formed Basic (RFC 7617). */
export function parseBasic(authorization: string | undefined): Credentials | undefined {
  const encoded = BASIC.exec(authorization ?? '')?.[1];
  if (encoded === undefined) return undefined;
  const bytes = Buffer.from(encoded, 'base64');
  if (bytes.some((byte) => byte < 0x20 || byte === 0x7f)) return undefined;
  // Older clients send Latin-1 whatever the challenge asks for.
  const text = bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
  const colon = text.indexOf(':');
  return colon === -1 ? undefined : { user: text.slice(0, colon), pass: text.slice(colon + 1) };
}

/**
 * Whether the Authorization value `cookie` carries this user and password.
 * With `encrypted`, `pass` is an htpasswd hash: bcrypt, SHA-2, apr1, SHA-1 or crypt.
 */
export function basic_authenticate(
  cookie: string | undefined,
  user: string,
  pass: string,
  encrypted = true,
): boolean {
  const given = parseBasic(cookie);
  if (!given) return false;
  // Both are always checked, so the time taken does not tell whether the user exists.
  const userMatches = sameSecret(given.user, user);
  const passMatches = encrypted ? matchesHash(given.pass, pass) : sameSecret(given.pass, pass);
  return userMatches && passMatches;
}
