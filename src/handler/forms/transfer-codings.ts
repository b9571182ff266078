// Content-Transfer-Encoding (RFC 2045 §6). Forms should not use it, but those from mail libraries do.
import { ByteBuilder } from '../../utils/bytes.ts';
import { DataIO } from '../../utils/data-io.ts';
import { describe } from '../../utils/errors.ts';
import { invalidBody, unsupportedBody } from '../request/body.ts';

/** Lines should have 76 characters at most, but one is held until its end. */
const MAX_LINE_BYTES = 1024 * 1024;
const BASE64 = /^[A-Za-z\d+/]*={0,2}$/;

export function decoded(content: DataIO, coding = 'binary'): DataIO {
  if (/^(?:binary|[78]bit)$/i.test(coding)) return content;
  if (/^base64$/i.test(coding)) return DataIO.From(fromBase64(content));
  if (/^quoted-printable$/i.test(coding)) return DataIO.From(fromQuotedPrintable(content));
  throw unsupportedBody(`A part of the form is in ${describe(coding)}. Send it as it is.`);
}

async function* fromBase64(content: DataIO): AsyncGenerator<Buffer> {
  let text = '';
  for await (const piece of content) {
    text += piece.toString('latin1').replace(/[ \t\r\n]+/g, '');
    if (!BASE64.test(text)) throw notIn('base64');
    // The last group stays behind, so that nothing can follow its padding unseen.
    const end = Math.max(0, Math.floor((text.length - 1) / 4) * 4);
    yield Buffer.from(text.slice(0, end), 'base64');
    text = text.slice(end);
  }
  if (text.replaceAll('=', '').length === 1) throw notIn('base64');
  yield Buffer.from(text, 'base64');
}

async function* fromQuotedPrintable(content: DataIO): AsyncGenerator<Buffer> {
  const lines = new ByteBuilder();
  for await (const piece of content) {
    const end = piece.lastIndexOf('\n') + 1;
    lines.append(piece.subarray(0, end));
    if (end > 0) yield unquote(lines.take());
    lines.append(piece.subarray(end));
    if (lines.length > MAX_LINE_BYTES) throw notIn('quoted-printable');
  }
  yield unquote(lines.take());
}

/** Blanks at the end of a line are padding, and `=` there joins it to the next. */
function unquote(lines: Buffer): Buffer {
  const marks = /=([\da-f]{2})|=[ \t]*(?:\r?\n|$)|(?<![ \t])[ \t]+(?=\r?\n|$)/gi;
  const toByte = (_: string, hex?: string): string =>
    hex ? String.fromCharCode(Number.parseInt(hex, 16)) : '';
  return Buffer.from(lines.toString('latin1').replace(marks, toByte), 'latin1');
}

function notIn(coding: string): Error {
  return invalidBody(`A part of the form is not valid ${coding}. Send it as it is.`);
}
