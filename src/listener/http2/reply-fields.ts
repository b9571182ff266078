import { PLAIN_TEXT } from '../../handler/reply/content.ts';
import type { ReplyStart } from '../../handler/stream.ts';
import { currentDate } from '../../utils/clock.ts';
import type { HTTPError } from '../../utils/errors.ts';
import { addField, type Fields, fieldPairs } from '../../wire/fields.ts';
import type { Outbox } from '../../wire/http2/outbox.ts';

/** The handler's headers, and those that the protocol adds. */
export function finalFields({ headers, type, length }: ReplyStart): Fields {
  const fields = headers.fields.slice();
  if (!headers.hasDate) fields.push('date', currentDate());
  if (type !== undefined) fields.push('content-type', type);
  if (length >= 0) fields.push('content-length', String(length));
  return fields;
}

/** Throws on a name or a value that could not be sent, as HTTP/1.1 does. */
export function checkedFields(unchecked: Fields): Fields {
  const fields: Fields = [];
  for (const [name, value] of fieldPairs(unchecked)) addField(fields, name, value);
  return fields;
}

/** The reply to a request that no handler will see. That to HEAD must have no body. */
export function addRefusal(outbox: Outbox, { status, message }: HTTPError, isHead: boolean): void {
  const body = `${message}\n`;
  const fields = ['content-type', PLAIN_TEXT, 'x-content-type-options', 'nosniff'];
  outbox.addHead(status, [...fields, 'date', currentDate()]);
  if (!isHead) outbox.addData(body, Buffer.byteLength(body));
}
