import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { everySplit, servePieces } from '../../support/pieces.js';
import { scratch } from '../../support/scratch.js';
import { gate, http1Only, serve } from '../../support/serve.js';
import { until } from '../../support/until.js';
import { request as requestText } from '../../support/wire.js';

const MULTIPART = { 'Content-Type': 'multipart/form-data; boundary=XX' };

function part(parameters, content, type) {
  const head = `--XX\r\nContent-Disposition: form-data; ${parameters}\r\n`;
  const pieces = [head, type ? `Content-Type: ${type}\r\n` : '', '\r\n', content, '\r\n'];
  return Buffer.concat(pieces.map((piece) => Buffer.from(piece)));
}
const form = (...parts) => Buffer.concat([...parts, Buffer.from('--XX--\r\n')]);
const upload = (content) => form(part('name="f"; filename="a.bin"', content));

const TRICKY = '\r\n--X\r\n-XX\r\n\r\n--\r';
const BODY = form(
  part('name="naïve"', 'é\r\n😀'),
  part('name="f"; filename="café.txt"', TRICKY, 'text/csv'),
  part('name="empty"', ''),
  part('name="none"; filename=""', '', 'application/octet-stream'),
  part('name="last"; filename="z"', 'z'),
);
const EXPECTED = [
  ['naïve', 'é\r\n😀'],
  ['f', TRICKY, 'café.txt', 'text/csv'],
  ['empty', ''],
  ['none', '', '', 'application/octet-stream'],
  ['last', 'z', 'z', 'text/plain'],
];

async function readForm(request) {
  const entries = [...(await request.Form())].map(async ([name, value]) =>
    typeof value === 'string' ? [name, value] : [name, await value.text(), value.name, value.type],
  );
  return Promise.all(entries);
}

test('a form reads the same at every split', async () => {
  http1Only();
  const post = await servePieces(readForm);
  for (const pieces of everySplit(BODY)) {
    expect((await post(pieces, MULTIPART)).value).toEqual(EXPECTED);
  }
});

test('a form that ends anywhere before its last boundary is a 400, and no part looks whole', async () => {
  const seen = [];
  const post = await servePieces(async (request) => {
    for await (const each of request.Parts()) seen.push([each.name, await each.Text()]);
  });
  for (let length = 0; length < BODY.length - 2; length++) {
    seen.length = 0;
    const { status } = await post([BODY.subarray(0, length)], MULTIPART);
    expect([length, status]).toEqual([length, 400]);
    expect(seen).toEqual(EXPECTED.slice(0, seen.length).map((entry) => entry.slice(0, 2)));
  }
});

test.each([
  ['no final line end', [BODY.subarray(0, -2)], {}],
  ['a preamble and an epilogue', ['Hello\r\n', BODY, 'Goodbye\r\n'], {}],
  ['gzip', [gzipSync(BODY)], { 'Content-Encoding': 'gzip' }],
  ['a quoted boundary', [BODY], { 'Content-Type': 'Multipart/Form-Data; Boundary="XX"' }],
  ['a byte-order mark', ['\ufeff', BODY], {}],
])('reads a form with %s', async (_, pieces, headers) => {
  const post = await servePieces(readForm);
  expect((await post(pieces, { ...MULTIPART, ...headers })).value).toEqual(EXPECTED);
});

test('an empty form has no fields', async () => {
  const post = await servePieces(readForm);
  expect((await post([form()], MULTIPART)).value).toEqual([]);
});

test.each([
  ['no boundary', BODY, { 'Content-Type': 'multipart/form-data' }],
  ['another boundary', BODY, { 'Content-Type': 'multipart/form-data; boundary=YY' }],
  ['bare line feeds', BODY.toString().replaceAll('\r\n', '\n'), MULTIPART],
  ['a part without a disposition', '--XX\r\nContent-Type: a/b\r\n\r\nlost\r\n--XX--', MULTIPART],
  ['a part without a head', '--XX\r\n\r\nlost\r\n--XX--', MULTIPART],
  ['a head without an end', '--XX\r\nContent-Disposition: form-data\r\n--XX--', MULTIPART],
  ['an endless head', form(part(`name="${'n'.repeat(100_000)}"`, 'x')), MULTIPART],
  ['a field that is not UTF-8', form(part('name="a"', Buffer.of(0xe9))), MULTIPART],
])('refuses a form with %s', async (_, body, headers) => {
  const post = await servePieces(readForm);
  expect((await post([body], headers)).status).toBe(400);
});

test.each([
  ['filename="C:\\Users\\al\\a.txt"', 'a.txt'],
  ['filename="../../etc/a.txt"', 'a.txt'],
  ['filename=".."', ''],
  ['filename="say %22hi%22; 100%25.txt"', 'say "hi"; 100%25.txt'],
  ['filename="say \\"hi\\".txt"', 'say "hi".txt'],
  [`filename="x"; filename*=UTF-8''caf%C3%A9.txt`, 'café.txt'],
  ['filename="12\\"; final.txt"', '12"; final.txt'],
  ['filename="a.txt"; other="ends\\"; last="x"', 'a.txt'],
  ['\r\n\tfilename="folded.txt"', 'folded.txt'],
  ['FILENAME=plain.txt', 'plain.txt'],
])('%s is the file %s', async (parameter, filename) => {
  const post = await servePieces(readForm);
  const { value } = await post([form(part(`name="f"; ${parameter}`, 'x'))], MULTIPART);
  expect(value[0][2]).toBe(filename);
});

test("honours a part's charset, and refuses an unknown one", async () => {
  const post = await servePieces(readForm);
  const field = (charset) => [form(part('name="a"', Buffer.of(0x80), `text/plain; ${charset}`))];
  expect((await post(field('charset=windows-1252'), MULTIPART)).value).toEqual([['a', '€']]);
  expect((await post(field('charset=klingon'), MULTIPART)).status).toBe(415);
});

test('_charset_ covers names and values, also those before it', async () => {
  const post = await servePieces(readForm);
  const text = form(
    part('name="a"', '\x80'),
    part('name="_charset_"', 'windows-1252'),
    part('name="\x80"; filename="\x80.txt"', 'x'),
    part('name="own"', '\xc3\xa9', 'text/plain; charset=utf-8'),
  ).toString();
  expect((await post([Buffer.from(text, 'latin1')], MULTIPART)).value).toEqual([
    ['a', '€'],
    ['_charset_', 'windows-1252'],
    ['€', 'x', '€.txt', 'text/plain'],
    ['own', 'é'],
  ]);
});

test.each([
  ['photos/2024/a.jpg', 'photos/2024/a.jpg'],
  ['a.jpg', 'a.jpg'],
  ['photos/../../a.jpg', 'a.jpg'],
  ['/etc/a.jpg', 'a.jpg'],
  ['C:/Users/a.jpg', 'a.jpg'],
  ['..\\up/a.jpg', 'a.jpg'],
])('the file %s has the relative path %s', async (sent, path) => {
  const post = await servePieces(async (request) => {
    await request.Bytes();
    const file = (await request.Form()).get('f');
    for await (const each of request.Parts()) {
      return [each.filename, each.relativePath, file.webkitRelativePath || file.name];
    }
  });
  const { value } = await post([form(part(`name="f"; filename="${sent}"`, 'x'))], MULTIPART);
  expect(value).toEqual(['a.jpg', path, path]);
});

const NAMED = 'Content-Disposition: form-data; name=a\r\n';
const coded = (coding, text) =>
  `--XX\r\n${NAMED}Content-Transfer-Encoding: ${coding}\r\n\r\n${text}\r\n--XX--`;
const nested = (name) => `--YY\r\nContent-Disposition: file; filename=${name}\r\n\r\n${name}\r\n`;

test.each([
  ['padding after boundaries', `--XX \t\r\n${NAMED}\r\nx\r\n--XX-- \r\n`, [['a', 'x']]],
  ['a part that is only a head', `--XX\r\n${NAMED}\r\n--XX--`, [['a', '']]],
  ['boundaries in the epilogue', `--XX\r\n${NAMED}\r\n--XX--\r\n--XX\r\n--XX\r\nx`, [['a', '']]],
  ['base64', coded('BASE64', 'Y2Fm\r\nw6k='), [['a', 'café']]],
  ['quoted-printable', coded('quoted-printable', 'caf=C3= \r\n=A9 \r\n=3D'), [['a', 'café\r\n=']]],
  [
    'the files of a field nested in it',
    `--XX\r\n${NAMED}Content-Type: multipart/mixed; boundary=YY\r\n\r\n${nested('b')}${nested('c')}--YY--\r\n--XX--`,
    ['b', 'c'].map((name) => ['a', name, name, 'text/plain']),
  ],
])('reads %s at every split', async (_, text, expected) => {
  const post = await servePieces(readForm);
  for (const pieces of everySplit(Buffer.from(text))) {
    expect((await post(pieces, MULTIPART)).value).toEqual(expected);
  }
});

test.each([
  [coded('base64', 'YQ==YQ=='), 400],
  [coded('base64', 'Y2FmY'), 400],
  [coded('x-uuencode', ''), 415],
  [`--XX\r\n--XX\r\n${NAMED}\r\nx\r\n--XX--`, 400],
  [`--XX-\r\n${NAMED}\r\nx\r\n--XX--`, 400],
  [`--XX\r\n${NAMED}\r\nx\r\n--XXY\r\n${NAMED}\r\nx\r\n--XX--`, 400],
])('%j is a %i', async (text, status) => {
  expect((await (await servePieces(readForm))([text], MULTIPART)).status).toBe(status);
});

test('a large part that is read after its turn fails, and a small one is still there', async () => {
  const post = await servePieces(async (request) => {
    const parts = [];
    for await (const each of request.Parts()) parts.push(each);
    return Promise.all(parts.map((each) => each.Text().catch(({ code }) => code)));
  });
  const body = form(part('name="a"', 'small'), part('name="b"', 'x'.repeat(100_000)));
  expect((await post([body], MULTIPART)).value).toEqual(['small', 'BEHTTP_INVALID_STATE']);
});

test('reads what fetch sends', async () => {
  const { url } = await serve(async (request) => request.Reply(200, await readForm(request)));
  const body = new FormData();
  body.append('a"b\r\nc', 'é');
  body.append('f', new File(['x'], 'a "b".txt', { type: 'text/x-y' }));
  expect(await (await fetch(url, { method: 'POST', body })).json()).toEqual([
    ['a"b\r\nc', 'é'],
    ['f', 'x', 'a "b".txt', 'text/x-y'],
  ]);
});

async function saver(formOptions, options) {
  const folder = scratch();
  const failed = gate();
  const site = await serve(async (request) => {
    try {
      for await (const each of request.Parts(formOptions)) await each.SaveTo(join(folder, 'saved'));
    } catch (error) {
      failed.resolve(error);
      throw error;
    }
    request.Reply(204);
  }, options);
  return { ...site, folder, failed };
}

test('a file at the limit is saved; one byte more is a 413 and never a shortened file', async () => {
  const { ask, folder } = await saver({ fileBytes: 1024 });
  expect((await ask('POST /', MULTIPART, upload('y'.repeat(1025)))).status).toBe(413);
  expect(readdirSync(folder)).toEqual([]);
  expect((await ask('POST /', MULTIPART, upload('x'.repeat(1024)))).status).toBe(204);
  expect(readFileSync(join(folder, 'saved'), 'utf8')).toBe('x'.repeat(1024));
});

test('a file larger than bufferedBytes streams to disk intact', async () => {
  const { ask, folder } = await saver({}, { limits: { bufferedBytes: 1000 } });
  const content = randomBytes(5_000_000);
  expect((await ask('POST /', MULTIPART, upload(content))).status).toBe(204);
  expect(readFileSync(join(folder, 'saved')).equals(content)).toBe(true);
});

test('a connection that drops in mid-file is a catchable error and leaves no file', async () => {
  const { open, folder, failed } = await saver();
  const client = await open();
  client.send(requestText('POST /', MULTIPART, upload('x'.repeat(9000))).subarray(0, 5000));
  await until(() => readdirSync(folder).length > 0);
  client.socket.destroy();
  expect((await failed).code).toMatch(/^BEHTTP_(INCOMPLETE_MESSAGE|CONNECTION_CLOSED)$/);
  expect(readdirSync(folder)).toEqual([]);
});

test('parts that are not read are skipped, and the connection goes on', async () => {
  const { open } = await serve(async (request) => {
    const names = [];
    for await (const { name } of request.Parts()) if (names.push(name) === 2) break;
    request.Reply(200, names);
  });
  const big = (name) => part(`name="${name}"; filename="x"`, randomBytes(300_000));
  const client = await open();
  for (const _ of [1, 2]) {
    const { text } = await client.ask('POST /', MULTIPART, form(big('a'), big('b'), big('c')));
    expect(text).toBe('["a","b"]');
  }
});

test('Form holds no more than the limits allow', async () => {
  const post = await servePieces(readForm, { limits: { fields: 2, bufferedBytes: 1000 } });
  const bomb = gzipSync(form(part('name="a"', 'x'.repeat(600)), part('name="b"', 'x'.repeat(600))));
  expect((await post([BODY], MULTIPART)).status).toBe(413);
  expect((await post([bomb], { ...MULTIPART, 'Content-Encoding': 'gzip' })).status).toBe(413);
});

test('content that resembles the boundary survives any cutting into pieces', async () => {
  const post = await servePieces(readForm);
  const content = fc.array(fc.constantFrom('\r', '\r\n', '\r\n-', '\r\n--', '\r\n--X', '-', 'a'));
  const sizes = fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 1 });
  const property = fc.asyncProperty(content, sizes, async (tokens, steps) => {
    const text = tokens.join('');
    const body = form(part('name="a"', text), part('name="b"', text));
    const pieces = [];
    for (let at = 0; at < body.length; ) {
      pieces.push(body.subarray(at, (at += steps[pieces.length % steps.length])));
    }
    const { value } = await post(pieces, MULTIPART);
    expect(Object.fromEntries(value)).toEqual({ a: text, b: text });
  });
  await fc.assert(property, { numRuns: 200 });
});
