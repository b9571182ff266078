import { randomBytes } from 'node:crypto';
import { Duplex } from 'node:stream';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { HTTPTestClient, HttpStream, ProxyHandler } from 'behttp';
import { expect, onTestFinished, test } from 'vitest';
import { crc32 } from '../../src/client/request/inflate.ts';
import { AMBIGUOUS, READABLE, STRAY_BYTES, UNREADABLE } from '../support/odd-replies.js';
import { failure, newClient, rawServer, reply, text } from '../support/servers.js';

async function whole(bytes, options) {
  const { url } = await rawServer((socket) => socket.end(bytes, 'latin1'));
  return newClient().Load(url, options);
}

/** A socket would join the bytes again. */
function byteByByte(bytes) {
  const rest = [...Buffer.from(bytes, 'latin1')];
  const read = () => setImmediate(() => stream.push(rest.length ? Buffer.of(rest.shift()) : null));
  const stream = new Duplex({ read, write: (_, __, done) => done() });
  return newClient({ connect: () => stream }).Load('http://device.test/');
}

test.each(Object.entries({ ...READABLE, ...STRAY_BYTES }))('reads %s', async (_, bytes) => {
  expect([await text(whole(bytes)), await text(byteByByte(bytes))]).toEqual(['hi', 'hi']);
});

test.each(Object.entries({ ...UNREADABLE, ...AMBIGUOUS }))('refuses %s', async (_, bytes) => {
  for (const load of [whole, byteByByte]) {
    expect((await failure(text(load(bytes)))).code).toMatch(/MALFORMED|INCOMPLETE|DECODING/);
  }
});

const ODD = 'HTTP/1.1  200  Fine\nA : 1\n\t2\nB C: 3\nD: x\ry\nTransfer-Encoding: identity\n';

test('the head is what a correct server would have sent', async () => {
  const { reason, rawHeaders } = await whole(`${ODD}Content-Length: +0\n\n`);
  expect([reason, ...rawHeaders]).toEqual(['Fine', 'A', '1 2', 'D', 'x y', 'Content-Length', '0']);
});

test('the proxy forwards such a reply clean, or not at all', async () => {
  const replies = [
    `${ODD}\nhi`,
    AMBIGUOUS['a space after Content-Length'],
    READABLE['gzip and chunked'],
  ];
  const { url } = await rawServer((socket) => socket.end(replies.shift(), 'latin1'));
  const client = new HTTPTestClient(new ProxyHandler({ upstream: url }), {
    listener: { logger: false },
  });
  onTestFinished(() => client.Close());
  const response = await client.Load('/');
  expect(response.headers).toMatchObject({ a: '1 2', d: 'x y', 'transfer-encoding': 'chunked' });
  expect([await response.Text(), (await client.Load('/')).status]).toEqual(['hi', 502]);
  expect((await client.Load('/')).status).toBe(502);
});

test('a transfer coding is never passed off as the body', async () => {
  const bytes = READABLE['gzip and chunked'];
  const raw = await whole(bytes, { decode: false });
  expect([await raw.Text(), raw.headers]).toEqual(['hi', { 'transfer-encoding': 'chunked' }]);
  const stream = new HttpStream((await rawServer((socket) => socket.end(bytes, 'latin1'))).url);
  stream.PutRequest('GET');
  stream.EndHeaders();
  await stream.GetReply();
  expect(stream.error.code).toBe('BEHTTP_UNSUPPORTED_MESSAGE');
});

test.each(['LF line ends', 'a signed length', 'spaces after a chunk size'])(
  'a connection that brought %s is not used again',
  async (name) => {
    const { url, sockets } = await rawServer((socket) => socket.write(READABLE[name]));
    const client = newClient();
    for (const _ of [1, 2]) await text(client.Load(url));
    expect(sockets.length).toBe(2);
  },
);

test('odd lines count against limits.headers', async () => {
  const head = (count) => `HTTP/1.0 200 OK\n${'A: 1\n'.repeat(count)}\n`;
  const options = { limits: { headers: 3 } };
  expect((await whole(head(3), options)).status).toBe(200);
  expect((await failure(whole(head(4), options))).code).toBe('BEHTTP_HEAD_TOO_LARGE');
});

test.each([
  ['a/b; charset=utf-8\r\nContent-Type: a/b; charset=latin1', '\xe9'],
  ['a/b;charset=latin1,a/b', '\xe9'],
  ["a/b; charset='latin1'", '\xe9'],
  ['a/b; charset=utf8mb4', '\xc3\xa9'],
])('Text reads Content-Type: %j', async (type, body) => {
  expect(await text(whole(reply(body, `Content-Type: ${type}\r\n`)))).toBe('é');
});

test.each(['\xe9', 'a\0\0\0'])('an unknown charset is no guess at %j', async (body) => {
  const bytes = reply(body, 'Content-Type: a/b; charset=other\r\n');
  await expect(text(whole(bytes))).rejects.toThrow('unknown charset "other"');
});

test('of repeated Location and Retry-After lines, the first counts', async () => {
  const moved = reply('', 'Location: /a\r\nLocation: /b\r\n').replace('200', '302');
  const { url } = await rawServer((socket, _, count) =>
    socket.write(count === 1 ? moved : reply('', 'Retry-After: 1\r\n'.repeat(2))),
  );
  expect(await newClient().Load(url)).toMatchObject({ url: `${url}/a`, retryAfter: 1000 });
});

test.each([
  ['gzip', gzipSync],
  ['br', brotliCompressSync],
])('nothing of a long %s body is lost to the bytes after it', async (coding, compress) => {
  const content = randomBytes(100_000).toString('hex');
  const body = `${compress(content).toString('latin1')}${'stray'.repeat(30_000)}`;
  const bytes = reply(body, `Content-Encoding: ${coding}\r\n`);
  expect((await text(whole(bytes))) === content).toBe(true);
  expect((await failure(text(whole(bytes.slice(0, -1))))).code).toBe('BEHTTP_INCOMPLETE_MESSAGE');
});

test('a gzip header may have every optional part', async () => {
  const plain = gzipSync('hi').toString('latin1');
  const parts = '\x03\0abcname\0comment\0ck';
  const body = `${plain.slice(0, 3)}\x1e${plain.slice(4, 10)}${parts}${plain.slice(10)}`;
  const bytes = reply(body + body, 'Content-Encoding: gzip\r\n');
  expect([await text(whole(bytes)), await text(byteByByte(bytes))]).toEqual(['hihi', 'hihi']);
});

test("the checksum for an old Node is gzip's", () => {
  const bytes = randomBytes(1000);
  const expected = gzipSync(bytes).subarray(-8).readUInt32LE();
  expect(crc32(bytes.subarray(400), crc32(bytes.subarray(0, 400), 0))).toBe(expected);
});
