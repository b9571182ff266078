// The response that a stored reply becomes.
import { EMPTY } from '../../utils/bytes.ts';
import { type Fields, findField, listMembers } from '../../wire/fields.ts';
import { without } from '../request/headers.ts';
import type { Message } from '../request/message.ts';
import { HTTPClientResponse } from '../request/response.ts';
import { directivesIn } from './directives.ts';
import type { Entry } from './entry.ts';
import { ageOf } from './freshness.ts';

/** For use without the server's word. Undefined if it has not the range that is asked for. */
export function reuse(entry: Entry, message: Message): HTTPClientResponse | undefined {
  // RFC 9111 §5.2.2.4: `no-cache="Name"` forbids just that header.
  const fields = without(entry.fields, listMembers(directivesIn(entry.fields).get('no-cache')));
  const range = message.method === 'GET' ? findField(message.fields, 'range') : undefined;
  const answer = range === undefined ? { ...entry, fields } : partOf({ ...entry, fields }, range);
  return answer && replay(answer, message);
}

export function replay(entry: Entry, { method }: Message): HTTPClientResponse {
  const response = new HTTPClientResponse(entry.status, method === 'HEAD' ? EMPTY : entry.body);
  response.reason = entry.reason;
  response.rawHeaders = [...entry.fields, 'Age', String(Math.floor(ageOf(entry)))];
  response.fromCache = true;
  return response;
}

/** One range that the body has. Ranges count the bytes as sent, which a decoded body is not. */
function partOf(entry: Entry, range: string): Entry | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(range) ?? [];
  const isCoded = findField(entry.fields, 'content-encoding') !== undefined;
  if (entry.status !== 200 || isCoded || !(first || last)) return undefined;
  const size = entry.body.length;
  const start = first ? Number(first) : Math.max(0, size - Number(last));
  const end = first && last ? Math.min(Number(last) + 1, size) : size;
  if (start >= end) return undefined;
  const fields: Fields = [
    ...without(entry.fields, ['content-length', 'content-range']),
    ...['Content-Range', `bytes ${start}-${end - 1}/${size}`, 'Content-Length', `${end - start}`],
  ];
  return {
    ...entry,
    status: 206,
    reason: 'Partial Content',
    fields,
    body: entry.body.subarray(start, end),
  };
}
