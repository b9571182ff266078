// What a message is in every version of HTTP (RFC 9110), however it is put on the wire.
import { BehttpError, describe } from '../utils/errors.ts';
import type { Fields } from './fields.ts';

export type Version = '1.0' | '1.1' | '2.0';

/** The length of a body whose size the head does not give. Every negative length means that. */
export const UNKNOWN_LENGTH = -1;

export interface WireLimits {
  /** Bounds a head, and likewise a trailer section or one chunk-size line. */
  headBytes: number;
  headers: number;
  bodyBytes: number;
}

export interface RequestHead {
  readonly version: Version;
  readonly method: string;
  /** As sent, in any of the four forms of RFC 9112 §3.2. */
  readonly target: string;
  readonly fields: Fields;
  /** The target's path and query. It is `*` for `OPTIONS *`, and empty for CONNECT. */
  resource: string;
  /** Host and port, from the target or else from Host. HTTP/1.0 may leave it out. */
  authority: string | undefined;
  /** A byte count, or negative if only the body's end will tell. */
  bodyLength: number;
  expectsContinue: boolean;
  /** Whether Connection lists `upgrade`. */
  upgrade: boolean;
}

export function statusHasBody(status: number): boolean {
  return status >= 200 && status !== 204 && status !== 304;
}

export function checkStatus(status: number): void {
  if (Number.isInteger(status) && status >= 100 && status <= 999) return;
  const message = `A status must be a number from 100 to 999, not ${describe(status)}.`;
  throw new BehttpError('BEHTTP_INVALID_ARGUMENT', message);
}

/** Whether a reply says how long its content is. A tunnel's 2xx must not (RFC 9110 §9.3.6). */
export function isFramed(method: string, status: number): boolean {
  return statusHasBody(status) && !(method === 'CONNECT' && status < 300);
}
