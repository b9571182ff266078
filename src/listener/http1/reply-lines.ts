// The text of a reply's head. What many replies share is made once.
import { JSON_TEXT, PLAIN_TEXT } from '../../handler/reply/content.ts';
import type { ReplyHead } from '../../handler/reply/reply-head.ts';
import type { ReplyStart } from '../../handler/stream.ts';
import { currentDate } from '../../utils/clock.ts';
import { flat, statusLine } from '../../wire/http1/serialize.ts';

const PLAIN_TEXT_LINE = flat(`Content-Type: ${PLAIN_TEXT}\r\n`);
const JSON_TEXT_LINE = flat(`Content-Type: ${JSON_TEXT}\r\n`);

const reusedLines = new WeakMap<ReplyHead, string>();
let date = '';
let dateLine = '';

/** The status line and the headers, without those of framing. */
export function startLines({ status, reason, headers, type }: ReplyStart): string {
  let text = reason === undefined ? statusLine(status) : `HTTP/1.1 ${status} ${reason}\r\n`;
  if (headers.fields.length > 0) text += headerLines(headers);
  if (!headers.hasDate) text += currentDateLine();
  return type === undefined ? text : text + typeLine(type);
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

function typeLine(type: string): string {
  if (type === PLAIN_TEXT) return PLAIN_TEXT_LINE;
  return type === JSON_TEXT ? JSON_TEXT_LINE : `Content-Type: ${type}\r\n`;
}

function currentDateLine(): string {
  if (date !== currentDate()) {
    date = currentDate();
    dateLine = flat(`Date: ${date}\r\n`);
  }
  return dateLine;
}
