// The head that a program prints (RFC 3875 §6).
import { ByteBuilder } from '../../utils/bytes.ts';
import type { DataIO } from '../../utils/data-io.ts';
import { describe } from '../../utils/errors.ts';
import { type Fields, findField, TEXT, TOKEN, trimmed } from '../../wire/fields.ts';
import { statusHasBody } from '../../wire/message.ts';
import { endToEnd, type Header } from '../gateway.ts';

export interface ProgramHead {
  status: number;
  reason: string;
  headers: Header[];
  /** Its Content-Length. */
  length: number | undefined;
  /** Whether the head is a whole reply, as that of a redirect or a 204 is. */
  needsNoBody: boolean;
  /** The path and query to answer with, in place of all this. */
  localTarget: string | undefined;
}

/** Makes the error for a `problem` that reads like "printed no head". */
type Blame = (problem: string) => Error;

const MAX_HEAD_BYTES = 64 * 1024;
const BLANK_LINE = /(?:^|\r?\n)\r?\n/;
const LOCAL_TARGET = /^\/(?![/\\])[!"$-~\x80-\xff]*$/;
const FIELD = new RegExp(`^(${TOKEN}):(${TEXT})$`);

/** Reads through the blank line, and leaves the body in `output`. */
export async function readHead(output: DataIO, blame: Blame): Promise<ProgramHead> {
  const received = new ByteBuilder();
  while (received.length < MAX_HEAD_BYTES) {
    const piece = await output.Read(MAX_HEAD_BYTES - received.length);
    if (piece === null) throw blame('ended before the blank line that must follow its headers');
    received.append(piece);
    const text = received.peek().toString('latin1');
    const end = BLANK_LINE.exec(text);
    if (!end) continue;
    output.unread.unshift(received.take().subarray(end.index + end[0].length));
    return interpret(parseFields(text.slice(0, end.index), blame), blame);
  }
  throw blame('printed 64 KiB without the blank line that must follow its headers');
}

function parseFields(text: string, blame: Blame): Fields {
  // A program that prints a file as an editor saved it may begin with a byte-order mark.
  const lines = text.replace(/^\xef\xbb\xbf/, '').split(/\r?\n/);
  return lines.flatMap((line) => {
    const [, name, value = ''] = FIELD.exec(line) ?? [];
    if (!name) throw blame(`printed ${describe(line)} where a header such as Content-Type belongs`);
    const content = trimmed(value, 0, value.length);
    // §6.3: an empty field is one that was not sent.
    return content === '' ? [] : [name, content];
  });
}

function interpret(fields: Fields, blame: Blame): ProgramHead {
  const given = findField(fields, 'status');
  const location = findField(fields, 'location');
  const length = findField(fields, 'content-length');
  const type = findField(fields, 'content-type');
  if (given === undefined && !location && !type) {
    throw blame('printed none of Content-Type, Location and Status. It must print one');
  }
  if (given !== undefined && !/^[2-5]\d\d(?:[ \t]|$)/.test(given)) {
    throw blame(`printed the Status ${describe(given)}. It must be from 200 to 599`);
  }
  if (length !== undefined && !/^\d{1,15}$/.test(length)) {
    throw blame(`printed the Content-Length ${describe(length)}. It must be one whole number`);
  }
  const codings = findField(fields, 'transfer-encoding');
  if (codings !== undefined && !/^(?:chunked|identity)$/i.test(codings)) {
    throw blame(`printed the Transfer-Encoding ${describe(codings)}. Use Content-Encoding`);
  }
  const usual = location ? 302 : 200;
  const status = given === undefined ? usual : Number.parseInt(given, 10);
  return {
    status,
    reason: given?.replace(/^\d+[ \t]*/, '') ?? '',
    length: length === undefined ? undefined : Number(length),
    needsNoBody: !statusHasBody(status) || (location !== undefined && !type && !length),
    // With any other header, such as a cookie, it is meant for the client.
    localTarget: fields.length === 2 && LOCAL_TARGET.test(location ?? '') ? location : undefined,
    headers: endToEnd(fields).filter(([name]) => name.toLowerCase() !== 'status'),
  };
}
