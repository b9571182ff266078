// Most responses are one call of `end`. Their head is split and their body passed on as it is,
// where others are encoded and parsed.
import { Buffer } from 'node:buffer';
import type { ServerResponse } from 'node:http';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { isNamed } from '../../wire/http1/head.ts';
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
  let body = bodyIn(writes, headLength);
  if (body === undefined) return 0;
  const length = Buffer.byteLength(body);
  const size = Buffer.byteLength(text, encoding) + (typeof body === 'string' ? 0 : length);
  // They differ when a head with bytes above 127 shares the body's encoding.
  if (size !== headLength + length || length > WHOLE_BYTES) return 0;

  const headers: [string, string][] = [];
  let hasLength = false;
  let hasType = false;
  for (let at = text.indexOf('\n') + 1; at < headLength - 2; ) {
    const colon = text.indexOf(':', at);
    const end = text.indexOf('\r', colon);
    const name = text.slice(at, colon);
    const value = text.slice(colon + 2, end);
    at = end + 2;
    if (isNamed(name, 'content-length')) {
      if (value !== String(length)) return 0;
      hasLength = true;
    } else if (isNamed(name, 'transfer-encoding')) {
      return 0;
    } else if (!isNodesOwn(res, name, value)) {
      hasType ||= isNamed(name, 'content-type');
      headers.push([name, value]);
    }
  }
  if (!hasLength) return 0;
  // The app may reuse its bytes at once, and a string would be given a type.
  if (typeof body !== 'string' || !hasType) body = Buffer.from(body);
  request.Reply(Number(text.slice(STATUS_AT, STATUS_AT + 3)), body, headers);
  return size;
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
