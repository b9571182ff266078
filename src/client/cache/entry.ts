import { lazy } from '../../utils/lazy.ts';
import type { Fields } from '../../wire/fields.ts';

/** All of a stored reply but its body. */
export interface Description {
  readonly url: string;
  /** A digest of the request headers that the reply depends on. */
  readonly variant: string;
  /** When the reply was made or last validated, by our clock: its age counts from here. */
  readonly time: number;
  readonly status: number;
  readonly reason: string;
  readonly fields: Fields;
}

export interface Entry extends Description {
  /** As it was delivered, and so decoded if the request asked for that. */
  readonly body: Buffer;
}

/** Holds entries by URL and slot. A URL's variants each take a slot. */
export interface Store {
  readonly maxBytes: number;
  /** Cheaper than `get`, and does not count as a use. */
  describe(url: string, slot: number): Promise<Description | undefined>;
  get(url: string, slot: number): Promise<Entry | undefined>;
  set(entry: Entry, slot: number): Promise<void>;
  delete(url: string, slot: number): Promise<void>;
  /** The log that this URL's changes go to: see changes.ts. */
  changeLog(url: string): Promise<string>;
  noteChange(url: string): Promise<void>;
}

const crypto = lazy<typeof import('node:crypto')>('node:crypto');

export function sha256(data: string | Buffer): string {
  return crypto().createHash('sha256').update(data).digest('hex');
}

/**
 * The stored form, version 1: a line with the version and a digest of all that follows, a line
 * of JSON, and the body. Folders outlive releases, so any change to this needs a new version.
 */
export function encodeEntry({ url, variant, time, status, reason, fields, body }: Entry): Buffer {
  const description = JSON.stringify({ url, variant, time, status, reason, fields });
  const rest = Buffer.concat([Buffer.from(`${description}\n`), body]);
  return Buffer.concat([Buffer.from(firstLine(rest)), rest]);
}

/** Undefined if it is damaged, or of a version that is not known. */
export function decodeEntry(bytes: Buffer): Entry | undefined {
  const start = bytes.indexOf('\n') + 1;
  const rest = bytes.subarray(start);
  if (bytes.toString('latin1', 0, start) !== firstLine(rest)) return undefined;
  const description = decodeDescription(bytes);
  return description && { ...description, body: rest.subarray(rest.indexOf('\n') + 1) };
}

/** From the first two lines alone, and so without a check of the digest. */
export function decodeDescription(bytes: Buffer): Description | undefined {
  const start = bytes.indexOf('\n') + 1;
  try {
    const description = JSON.parse(bytes.toString('utf8', start, bytes.indexOf('\n', start)));
    return isDescription(description) ? description : undefined;
  } catch {
    return undefined;
  }
}

function firstLine(rest: Buffer): string {
  return `behttp-cache 1 ${sha256(rest)}\n`;
}

function isDescription({ url, variant, time, status, reason, fields }: Description): boolean {
  const texts = [url, variant, reason, ...fields];
  const isStatus = Number.isInteger(status) && status >= 200 && status <= 999;
  const isWhole = Array.isArray(fields) && fields.length % 2 === 0 && Number.isFinite(time);
  return isStatus && isWhole && texts.every((text) => typeof text === 'string');
}
