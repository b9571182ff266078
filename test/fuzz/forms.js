import assert from 'node:assert/strict';
import fc from 'fast-check';
import { MultipartReader } from '../../src/handler/forms/multipart.ts';
import { readUrlencoded } from '../../src/handler/forms/urlencoded.ts';
import { DataIO } from '../../src/utils/data-io.ts';
import { split } from '../wire/events.js';
import { bytesOf, cuts, damaged, soup } from './inputs.js';

async function* packets(text, places) {
  yield* split(text, places).map(bytesOf);
}

const urlencoded = soup([
  'a',
  'b',
  '=',
  '&',
  '+',
  '%',
  '%2',
  '%41',
  '%26',
  '%C3',
  '%A9',
  '\xc3\xa9',
  '%F0%9F',
  '%EF%BB%BF',
]);

async function decodesAsTheStandard(text, places) {
  const fields = [];
  for await (const { name, value } of readUrlencoded(
    DataIO.From(packets(`&${text}`, places)),
    'utf-8',
    1e6,
  ))
    fields.push([name, value]);
  // The standard's steps, on bytes. URLSearchParams takes a string, and Node's strays on bad UTF-8.
  const decode = (part) =>
    bytesOf(
      part
        .replaceAll('+', ' ')
        .replace(/%([\da-f]{2})/gi, (_escape, hex) => String.fromCharCode(`0x${hex}`)),
    ).toString();
  const expected = text
    .split('&')
    .filter(Boolean)
    .map((field) => /^([^=]*)=?(.*)$/s.exec(field).slice(1).map(decode));
  assert.deepEqual(fields, expected);
}

const DISPOSITIONS = ['name="a"', 'name="f"; filename="f.txt"', 'name="f"; filename=""'];
const content = soup(['x', '\r', '\n', '\r\n', '-', '--', '\r\n--', '\r\n--boun'], 8).filter(
  (text) => !text.includes('--bound'),
);
const parts = fc.array(fc.tuple(fc.constantFrom(...DISPOSITIONS), content), {
  minLength: 1,
  maxLength: 3,
});

function multipart(list) {
  const texts = list.map(
    ([about, body]) => `--bound\r\nContent-Disposition: form-data; ${about}\r\n\r\n${body}\r\n`,
  );
  return `${texts.join('')}--bound--`;
}

/** The contents of the parts, or the status of the refusal. */
async function read(text, places) {
  const limits = { bufferedBytes: 1e6, fileBytes: 1e6 };
  const reader = new MultipartReader(
    DataIO.From(packets(text, places)),
    'multipart/form-data; boundary=bound',
    limits,
  );
  const contents = [];
  try {
    for await (const part of reader) contents.push((await part.Bytes()).toString());
    return contents;
  } catch (error) {
    // Damage can also name a charset that does not exist.
    assert.ok(
      error.status === 400 || (error.status === 415 && /charset/.test(error.message)),
      error,
    );
    return error.status;
  }
}

export const properties = {
  urlencoded: fc.asyncProperty(urlencoded, cuts, decodesAsTheStandard),
  multipart: fc.asyncProperty(parts, cuts, async (list, places) => {
    assert.deepEqual(
      await read(multipart(list), places),
      list.map(([, body]) => bytesOf(body).toString()),
    );
  }),
  'cut multipart': fc.asyncProperty(parts, fc.nat(9999), cuts, async (list, end, places) => {
    const text = multipart(list);
    assert.equal(await read(text.slice(0, end % text.length), places), 400);
  }),
  'damaged multipart': fc.asyncProperty(
    damaged(parts.map(multipart), [
      '\r\n',
      '--bound',
      '--',
      '"',
      ';',
      ':',
      "filename*=x''%",
      'Content-Type: a/b; charset=x\r\n',
    ]),
    cuts,
    async (text, places) => void (await read(text, places)),
  ),
};
