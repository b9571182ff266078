// The `$5$` and `$6$` password hashes, as specified in "Unix crypt using SHA-256 and SHA-512".
// No package fits. `unixcrypt` disagrees with htpasswd if a password's length is a multiple of the
// digest's, `unixpass` is under the GPL, and `sha512crypt-node` and its kin have no `$5$`.
import { lazy } from './lazy.ts';

const crypto = lazy<typeof import('node:crypto')>('node:crypto');

export const SHA_CRYPT =
  /^\$(?:5(?=.*\$[./\w]{43}$)|6(?=.*\$[./\w]{86}$))\$(?:rounds=([1-9]\d{3,8})\$)?([!-#%-~]{0,16})\$[./a-zA-Z\d]+$/;

const DEFAULT_ROUNDS = 5000;
/** The work grows with the square of the length. The system's crypt stops here as well. */
const MAX_PASSWORD_BYTES = 511;
const DIGITS = './0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';
const NOTHING = Buffer.alloc(0);

/** Hashes `password` with the salt and rounds of `hash`. One that is too long gives ''. */
export function shaCrypt(password: string, hash: string): string {
  const key = Buffer.from(password);
  if (key.length > MAX_PASSWORD_BYTES) return '';
  const [, rounds = DEFAULT_ROUNDS, salt = ''] = SHA_CRYPT.exec(hash) ?? [];
  const algorithm = hash.startsWith('$5$') ? 'sha256' : 'sha512';
  const digest = stretch(algorithm, key, Buffer.from(salt), Number(rounds));
  return hash.slice(0, hash.lastIndexOf('$') + 1) + encode(digest);
}

function stretch(algorithm: string, key: Buffer, salt: Buffer, rounds: number): Buffer {
  const digestOf = (...parts: Buffer[]): Buffer =>
    crypto().createHash(algorithm).update(Buffer.concat(parts)).digest();
  const repeated = (part: Buffer, times: number): Buffer => Buffer.alloc(part.length * times, part);

  const alternate = digestOf(key, salt, key);
  const lengthBits: Buffer[] = [];
  for (let bits = key.length; bits > 0; bits >>= 1) lengthBits.push(bits & 1 ? alternate : key);
  let digest = digestOf(key, salt, Buffer.alloc(key.length, alternate), ...lengthBits);
  const forKey = Buffer.alloc(key.length, digestOf(repeated(key, key.length)));
  const forSalt = Buffer.alloc(salt.length, digestOf(repeated(salt, 16 + digest.readUInt8(0))));
  for (let round = 0; round < rounds; round++) {
    const [first, last] = round % 2 ? [forKey, digest] : [digest, forKey];
    digest = digestOf(first, round % 3 ? forSalt : NOTHING, round % 7 ? forKey : NOTHING, last);
  }
  return digest;
}

/** Each group takes a byte from each third of the digest, starting in another third each time. */
function encode(digest: Buffer): string {
  const third = Math.floor(digest.length / 3);
  const turn = digest.length === 32 ? 2 : 1;
  let text = '';
  for (let group = 0; group < third; group++) {
    const byte = (place: number) => digest.readUInt8(group + third * ((place + group * turn) % 3));
    text += toDigits((byte(0) << 16) | (byte(1) << 8) | byte(2), 4);
  }
  const rest = digest.length % 3;
  return text + toDigits(digest.readUIntLE(third * 3, rest), rest + 1);
}

function toDigits(bits: number, count: number): string {
  return Array.from({ length: count }, (_, at) => DIGITS[(bits >> (6 * at)) & 63]).join('');
}
