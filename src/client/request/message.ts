import { BehttpError, describe } from '../../utils/errors.ts';
import { type Fields, findField, isNamed } from '../../wire/fields.ts';
import { CRLF, fieldLine, requestLine } from '../../wire/http1/serialize.ts';
import type { Address } from '../address.ts';
import { lengthMismatch } from '../failures.ts';
import type { Payload } from './payload.ts';

/** One request as it goes to one server. A redirect or a filter makes another. */
export interface Message {
  readonly method: string;
  readonly address: Address;
  /** In place of the address's own. */
  readonly target: string | undefined;
  readonly fields: Fields;
  readonly payload: Payload | undefined;
}

/** A message as a connection needs it. */
export interface Outgoing {
  readonly method: string;
  readonly head: string;
  readonly payload: Payload | undefined;
  /** Undefined for a chunked body. */
  readonly length: number | undefined;
  readonly expectsContinue: boolean;
  readonly upgrades: boolean;
  /** Whether it says `Connection: close`. */
  readonly closes: boolean;
}

export const SAFE_METHODS: ReadonlySet<string> = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE']);
const BODY_METHODS = new Set(['POST', 'PUT', 'PATCH']);

export function isIdempotent(method: string): boolean {
  return SAFE_METHODS.has(method) || method === 'PUT' || method === 'DELETE';
}

let latest: ReturnType<typeof scan> | undefined;

/** Writes the head. Host comes from `authority` unless it is among the fields; framing is ours. */
export function frame(
  { method, fields, payload }: Pick<Message, 'method' | 'fields' | 'payload'>,
  target: string,
  authority: string | undefined,
): Outgoing {
  // Requests that set no headers of their own share one list.
  if (latest?.fields !== fields) latest = scan(fields);
  const { host = authority, declared, expectsContinue, upgrades, closes } = latest;
  let { lines } = latest;
  const actual = payload ? payload.length : 0;
  if (declared !== undefined && actual !== undefined && declared !== actual) {
    throw lengthMismatch(declared, actual);
  }
  const length = actual ?? declared;
  if (length === undefined) lines += 'Transfer-Encoding: chunked\r\n';
  else if (payload || declared === 0 || BODY_METHODS.has(method)) {
    lines += `Content-Length: ${length}\r\n`;
  }
  const hostLine = host === undefined ? '' : `Host: ${host}\r\n`;
  const head = requestLine(method, target) + hostLine + lines + CRLF;
  return { method, head, payload, length, expectsContinue, upgrades, closes };
}

function scan(fields: Fields) {
  let host: string | undefined;
  let lines = '';
  let declared: number | undefined;
  let expectsContinue = false;
  let upgrades = false;
  let closes = false;
  for (let index = 0; index < fields.length; index += 2) {
    const name = fields[index] as string;
    const value = fields[index + 1] as string;
    if (isNamed(name, 'host')) host = value;
    else if (isNamed(name, 'content-length')) declared = declaredLength(fields, value);
    else if (isNamed(name, 'transfer-encoding')) checkChunked(value);
    else {
      expectsContinue ||= isNamed(name, 'expect') && /100-continue/i.test(value);
      upgrades ||= isNamed(name, 'upgrade');
      closes ||= isNamed(name, 'connection') && /\bclose\b/i.test(value);
      lines += fieldLine(name, value);
    }
  }
  return { fields, host, lines, declared, expectsContinue, upgrades, closes };
}

function declaredLength(fields: Fields, value: string): number {
  const all = findField(fields, 'content-length') as string;
  if (/^(\d{1,15})(?:, \1)*$/.test(all)) return Number.parseInt(value, 10);
  const message = `Content-Length must be one whole number, not ${describe(all)}.`;
  throw new BehttpError('BEHTTP_INVALID_HEADER', message);
}

function checkChunked(value: string): void {
  if (value.toLowerCase() === 'chunked') return;
  const message = `Transfer-Encoding can only be "chunked", not ${describe(value)}. Leave it out.`;
  throw new BehttpError('BEHTTP_INVALID_HEADER', message);
}
