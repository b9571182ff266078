// The text of a reply's head. What many replies share is made once.
import { JSON_TEXT, PLAIN_TEXT } from '../../handler/reply/content.ts';
import type { ReplyHead } from '../../handler/reply/reply-head.ts';
import type { ReplyStart } from '../../handler/stream.ts';
import { currentDate } from '../../utils/clock.ts';
import { flat, statusLine } from '../../wire/http1/serialize.ts';

const reusedLines = new WeakMap<ReplyHead, string>();
let date = '';
let dateLine = '';
/** The whole start of a 200 that has no headers of its own, by its type, for this second. */
let plainStarts = { text: '', json: '' };

/** The status line and the headers, without those of framing. */
export function startLines({ status, reason, headers, type }: ReplyStart): string {
  if (date !== currentDate()) renewDate();
  if (status === 200 && reason === undefined && headers.fields.length === 0) {
    if (type === PLAIN_TEXT) return plainStarts.text;
    if (type === JSON_TEXT) return plainStarts.json;
  }
  let text = reason === undefined ? statusLine(status) : `HTTP/1.1 ${status} ${reason}\r\n`;
  if (headers.fields.length > 0) text += headerLines(headers);
  if (!headers.hasDate) text += dateLine;
  return type === undefined ? text : `${text}Content-Type: ${type}\r\n`;
}

export function headerLines(headers: ReplyHead): string {
  if (!headers.isReused) return joinLines(headers);
  let lines = reusedLines.get(headers);
  if (lines === undefined) {
    lines = flat(joinLines(headers));
    reusedLines.set(headers, lines);
  }
  return lines;
}

/** A ReplyHead has checked its fields. */
function joinLines({ fields }: ReplyHead): string {
  let lines = '';
  for (let at = 0; at < fields.length; at += 2) lines += `${fields[at]}: ${fields[at + 1]}\r\n`;
  return lines;
}

function renewDate(): void {
  date = currentDate();
  dateLine = flat(`Date: ${date}\r\n`);
  const startFor = (type: string): string =>
    flat(`${statusLine(200)}${dateLine}Content-Type: ${type}\r\n`);
  plainStarts = { text: startFor(PLAIN_TEXT), json: startFor(JSON_TEXT) };
}
