// Most responses are one call of `end`. Their head is split and their body passed on as it is,
// where others are encoded and parsed.
import { Buffer } from 'node:buffer';
import type { ServerResponse } from 'node:http';
import type { HTTPRequest } from '../../handler/request/request.ts';
import type { Fields } from '../../wire/fields.ts';
import { isNamed } from '../../wire/fields.ts';
import { http } from './node-classes.ts';
import type { Written } from './node-socket.ts';

/** Up to this, copying a whole body is cheaper than streaming it. */
export const WHOLE_BYTES = 64 * 1024;

/** With what node:http notes while it makes a head. */
export interface Outgoing extends ServerResponse {
  _header: string | null;
  _hasBody: boolean;
  /** Any Keep-Alive line is node:http's, and tells of a timeout that does not apply. */
  _defaultKeepAlive: boolean;
}

const STATUS_AT = 'HTTP/1.1 '.length;

/** Sends `writes` if they are all of `res`, and returns their size. Otherwise it returns 0. */
export function sendWhole(request: HTTPRequest, res: Outgoing, writes: Written[]): number {
  const { chunk: text, encoding } = writes[0] as Written;
  if (typeof text !== 'string' || !res._hasBody || res.chunkedEncoding) return 0;
  const headLength = text.indexOf('\r\n\r\n') + 4;
  if (headLength !== res._header?.length) return 0;
  const body = bodyIn(writes, headLength);
  if (body === undefined) return 0;
  const textSize = Buffer.byteLength(text, encoding);
  const length = textSize === text.length ? body.length : Buffer.byteLength(body);
  const size = textSize + (typeof body === 'string' ? 0 : length);
  // They differ when a head with bytes above 127 shares the body's encoding.
  if (size !== headLength + length || length > WHOLE_BYTES) return 0;

  const fields = fieldsIn(text, res, length);
  if (!fields) return 0;
  const status = Number(text.slice(STATUS_AT, STATUS_AT + 3));
  // The app may reuse its bytes at once.
  const content = typeof body === 'string' ? body : Buffer.from(body);
  request.responder.sendChecked(status, fields, content);
  keepReason(request, status, text.slice(STATUS_AT + '200 '.length, text.indexOf('\r')));
  return size;
}

/** A phrase of the app's own goes out, unless an outer handler has changed the status. */
export function keepReason(
  { exchange: { reply } }: HTTPRequest,
  status: number,
  reason: string,
): void {
  if (reason !== http().STATUS_CODES[status] && reply.status === status) reply.reason = reason;
}

/** Splits a head that node:http has made and checked, if it is that of `length` plain bytes. */
function fieldsIn(text: string, res: Outgoing, length: number): Fields | undefined {
  const fields: Fields = [];
  let hasLength = false;
  for (let at = text.indexOf('\n') + 1; text[at] !== '\r'; ) {
    const colon = text.indexOf(':', at);
    const end = text.indexOf('\r', at);
    if (colon === -1 || colon > end) return undefined;
    const name = text.slice(at, colon);
    const value = text.slice(colon + 2, end);
    at = end + 2;
    if (isNamed(name, 'content-length')) {
      if (value !== String(length)) return undefined;
      hasLength = true;
    } else if (isNamed(name, 'transfer-encoding')) {
      return undefined;
    } else if (!isNodesOwn(res, name, value)) {
      fields.push(name, value);
    }
  }
  return hasLength ? fields : undefined;
}

/** Whether and how long the connection stays open is the listener's to say. */
export function isNodesOwn(res: Outgoing | null, name: string, value: string): boolean {
  if (name === 'Keep-Alive') return res?._defaultKeepAlive === true;
  return name === 'Connection' && value === 'keep-alive';
}

/** UTF-8 text is joined to the head, and bytes follow it. An empty write may mark the end. */
function bodyIn(writes: Written[], headLength: number): string | Buffer | undefined {
  const { chunk: text, encoding } = writes[0] as Written;
  const count = writes.at(-1)?.chunk.length === 0 ? writes.length - 1 : writes.length;
  if (count === 1 && (encoding === 'utf8' || text.length === headLength)) {
    return (text as string).slice(headLength);
  }
  const bytes = count === 2 && text.length === headLength ? writes[1]?.chunk : undefined;
  return typeof bytes === 'string' ? undefined : bytes;
}
