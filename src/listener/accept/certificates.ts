// The `tls` option, and reading the certificates that it names.
import { readFileSync } from 'node:fs';
import type { SecureContextOptions } from 'node:tls';
import { BehttpError, toError } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import { checkOptions, is, rule } from '../../utils/options.ts';
import { absolutePath } from '../../utils/paths.ts';
import { decodeText } from '../../utils/text.ts';
import { type Release, relocate } from '../template/releases.ts';
import type { TLSMaterial } from '../worker/tls.ts';

const tls = lazy<typeof import('node:tls')>('node:tls');
const nodeCrypto = lazy<typeof import('node:crypto')>('node:crypto');

/** PEM, as text or bytes, or the path of a file that holds it. `Reload()` reads files again. */
export type PEM = string | Uint8Array | URL;

export interface Certificate {
  /** The certificate, followed by its chain. */
  cert: PEM;
  key: PEM;
  passphrase?: string;
}

export interface TLSOptions extends Certificate {
  /** Certificates by server name, such as `example.org` or `*.example.org`. */
  sni?: Record<string, Certificate>;
  /** Default `TLSv1.2`. */
  minVersion?: 'TLSv1.2' | 'TLSv1.3';
  ciphers?: string;
}

const SOURCE = is.required(
  rule(
    'PEM or the path of a PEM file',
    (value) => is.path.accepts(value) || value instanceof Uint8Array,
  ),
);
const CERTIFICATE = { cert: SOURCE, key: SOURCE, passphrase: is.string };

export const TLS_OPTIONS = is.shape({
  ...CERTIFICATE,
  sni: is.record,
  minVersion: is.oneOf('TLSv1.2', 'TLSv1.3'),
  ciphers: is.string,
});

/**
 * A tls.Server sets these, and a bare context does not. Without the first, the client's order picks
 * the cipher and, from OpenSSL 3.5 on, the curve, which may then be the slowest that is allowed.
 */
const SERVER_DEFAULTS = { honorCipherOrder: true, sessionIdContext: 'behttp' };

/** Reads and tries every certificate, so that a bad one fails before any worker has it. */
export function loadCertificates(options: TLSOptions, release: Release): TLSMaterial {
  const { minVersion, ciphers, sni = {} } = options;
  for (const [name, each] of Object.entries(sni)) {
    checkOptions('HTTPListener', each, CERTIFICATE, `tls.sni.${name}.`);
  }
  // With one key for all workers, a session resumes whichever worker the client reaches.
  const ticketKeys = Buffer.from(crypto.getRandomValues(new Uint8Array(48)));
  const material: TLSMaterial = new Map();
  for (const [name, certificate] of Object.entries({ ...sni, '': options })) {
    try {
      const loaded = { ...readPair(inRelease(certificate, release)), minVersion, ciphers };
      tls().createSecureContext(loaded);
      material.set(name.toLowerCase(), { ...SERVER_DEFAULTS, ...loaded, ticketKeys });
    } catch (cause) {
      const subject = name ? `The certificate and key for ${name}` : 'The certificate and key';
      const message = `${subject} cannot be used: ${toError(cause).message}.`;
      throw new BehttpError('BEHTTP_INVALID_TLS', message, { cause });
    }
  }
  return material;
}

function inRelease({ cert, key, passphrase }: Certificate, release: Release): Certificate {
  const moved = (source: PEM): PEM => {
    if (source instanceof Uint8Array || isText(source)) return source;
    const path = absolutePath(source);
    return relocate(path, release) === path ? source : relocate(path, release);
  };
  return { cert: moved(cert), key: moved(key), passphrase };
}

function readPair({ cert, key, passphrase }: Certificate): SecureContextOptions {
  const { createPrivateKey, X509Certificate } = nodeCrypto();
  const pair = { cert: readPEM(cert, 'CERTIFICATE'), key: readPEM(key, 'PRIVATE KEY'), passphrase };
  const leaf = parsed(
    () => new X509Certificate(pair.cert),
    `${nameOf(cert)} has a damaged certificate`,
  );
  const secret = parsed(
    () => createPrivateKey({ key: pair.key, passphrase: passphrase ?? '' }),
    pair.key.includes('ENCRYPTED')
      ? `the key in ${nameOf(key)} is encrypted. Decrypt it, or give the right "passphrase"`
      : `${nameOf(key)} has a damaged key`,
  );
  // OpenSSL takes a key of another type for that of a second certificate, and fails each handshake.
  if (leaf.checkPrivateKey(secret)) return pair;
  throw new Error(
    `mismatch: the key in ${nameOf(key)} is not that of the certificate in ${nameOf(cert)}`,
  );
}

function parsed<Value>(parse: () => Value, problem: string): Value {
  try {
    return parse();
  } catch (cause) {
    throw new Error(problem, { cause });
  }
}

function readPEM(source: PEM, label: string): string {
  const name = nameOf(source);
  const text = decodeText(bytesOf(source), name, 'latin1').replace(/\r\n?/g, '\n');
  if (!text.includes('-----BEGIN')) throw new Error(`${name} is not PEM`);
  if (!text.includes(`${label}-----`)) throw new Error(`${name} holds no ${label.toLowerCase()}`);
  return text;
}

function bytesOf(source: PEM): Uint8Array {
  if (source instanceof Uint8Array) return source;
  return isText(source) ? Buffer.from(String(source)) : readFileSync(source);
}

function isText(source: PEM): boolean {
  return typeof source === 'string' && source.includes('-----BEGIN');
}

function nameOf(source: PEM): string {
  return source instanceof Uint8Array || isText(source) ? 'the given data' : String(source);
}
