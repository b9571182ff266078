import { randomBytes } from 'node:crypto';
import { createReadStream, openAsBlob } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { DataIO, HTTPClient, HTTPError, io_printf } from 'behttp';
import { describe, expect, test } from 'vitest';
import { scratch } from '../support/scratch.js';
import { failure, httpServer, newClient, rawServer, reply, text } from '../support/servers.js';

describe('the short forms', () => {
  test('each sends its method, relative to the base', async () => {
    const { url, seen } = await httpServer();
    const client = newClient({ base: `${url}/api/` });
    for (const name of ['Load', 'Head', 'Delete', 'Options', 'Trace', 'Put', 'Post']) {
      await text(client[name]('a b#part'));
    }
    await text(client.Request('patch', '../up'));
    expect(seen.map((each) => `${each.method} ${each.url}`)).toEqual([
      ...['GET', 'HEAD', 'DELETE', 'OPTIONS', 'TRACE', 'PUT', 'POST'].map((m) => `${m} /api/a%20b`),
      'PATCH /up',
    ]);
    expect(seen[0].headers['content-length']).toBeUndefined();
    expect(seen[6].headers['content-length']).toBe('0');
  });

  test('Options asks about the whole server for a bare host only', async () => {
    const { url, seen } = await httpServer();
    const client = newClient({ base: url });
    for (const each of [url, `${url}/`, '*']) await text(client.Options(each));
    expect(seen.map((each) => each.url)).toEqual(['*', '/', '*']);
  });

  test('Trace sends Max-Forwards, even 0, and never a body', async () => {
    const { url, seen } = await httpServer();
    await newClient().Trace(url, { maxForwards: 0 });
    expect(seen[0].headers['max-forwards']).toBe('0');
    await expect(newClient().Trace(url, { body: 'x' })).rejects.toThrow('cannot have a body');
  });

  test('Search and GetForm add to the query', async () => {
    const { url, seen } = await httpServer();
    await newClient().Search(url, ' c++  café ');
    await newClient().GetForm(`${url}/?a=1`, { b: ['x y', 2], c: undefined, d: '&=' });
    expect(seen.map((each) => each.url)).toEqual([
      '/?c%2B%2B+caf%C3%A9',
      '/?a=1&b=x+y&b=2&d=%26%3D',
    ]);
  });

  test('PostForm is urlencoded, and multipart with a file', async () => {
    const { url, seen } = await httpServer();
    const bytes = randomBytes(700_000);
    const file = new File([await openAsBlob(join(scratch({ a: bytes }), 'a'))], 'café "1".bin');
    await newClient().PostForm(url, { name: 'zoë' });
    await newClient().PostForm(url, { name: 'zoë', file });
    const [plain, multi] = await Promise.all(
      seen.map(({ body, headers }) => new Response(body, { headers }).formData()),
    );
    expect(seen[0].body.toString()).toBe('name=zo%C3%AB');
    expect([plain.get('name'), multi.get('name')]).toEqual(['zoë', 'zoë']);
    expect(multi.get('file').name).toBe('café "1".bin');
    expect(bytes.equals(Buffer.from(await multi.get('file').arrayBuffer()))).toBe(true);
    expect(seen[1].headers['content-length']).toBe(String(seen[1].body.length));
  });
});

describe('request bodies', () => {
  test.each([
    ['text', () => 'é!', 'text/plain; charset=utf-8', '3'],
    ['bytes', () => new TextEncoder().encode('é!'), undefined, '3'],
    ['a Blob', () => new Blob(['é!'], { type: 'a/b' }), 'a/b', '3'],
    ['a Node stream', () => Readable.from(['é', '', '!']), undefined, undefined],
    ['a web stream', () => new Blob(['é!']).stream(), undefined, undefined],
    ['a DataIO', () => DataIO.From('é!'), undefined, undefined],
    ['a producer', () => (out) => io_printf(out, '%s!', 'é'), undefined, undefined],
  ])('%s', async (_, body, type, length) => {
    const { url, seen } = await httpServer();
    await newClient().Put(url, body());
    expect(seen[0].body.toString()).toBe('é!');
    expect(seen[0].headers['content-type']).toBe(type);
    expect(seen[0].headers['content-length']).toBe(length);
  });

  test('an object is JSON', async () => {
    const { url, seen } = await httpServer();
    await newClient().Post(url, { a: [1] });
    expect([`${seen[0].body}`, seen[0].headers['content-type']]).toEqual([
      '{"a":[1]}',
      'application/json',
    ]);
  });

  test('a stream with a Content-Length is not chunked', async () => {
    const { url, seen } = await httpServer();
    await newClient().Put(url, Readable.from(['ab', 'c']), { headers: { 'content-length': 3 } });
    expect([`${seen[0].body}`, seen[0].headers['transfer-encoding']]).toEqual(['abc', undefined]);
  });

  test.each([
    ['short text', () => 'ab'],
    ['a short stream', () => Readable.from(['ab'])],
    ['a stream that goes on past the length', () => Readable.from(['abc', 'd'])],
  ])('%s fails, and the server gets no whole request', async (_, body) => {
    const { url, seen } = await httpServer();
    const client = newClient();
    const error = await failure(client.Put(url, body(), { headers: { 'Content-Length': 3 } }));
    expect(error.code).toBe('BEHTTP_LENGTH_MISMATCH');
    await client.Load(url);
    expect(seen.map((each) => each.method)).toEqual(['GET']);
  });

  test('a source that fails is the cause, and is never passed on as an HTTPError', async () => {
    const { url } = await httpServer();
    const missing = createReadStream(join(scratch(), 'missing'));
    expect(await failure(newClient().Put(url, missing))).toMatchObject({
      code: 'BEHTTP_UPLOAD_FAILED',
      cause: { code: 'ENOENT' },
    });
    const error = await failure(newClient().Put(url, () => Promise.reject(new HTTPError(413))));
    expect([error.name, error.cause.status]).toEqual(['BehttpError', 413]);
  });
});

describe('headers', () => {
  test("a request's replace the client's, and null drops one", async () => {
    const { url, heads, port } = await rawServer((socket) => socket.write(reply('')));
    const client = newClient({ headers: { 'X-A': '1', 'X-B': '1' } });
    await client.Load(url, { headers: { 'x-a': ['2', '3'], 'User-Agent': null } });
    await client.Load(url, { defaultHeaders: false, override: ['headers'] });
    const start = `GET / HTTP/1.1\r\nHost: 127.0.0.1:${port}`;
    expect(heads).toEqual([
      `${start}\r\nAccept: */*\r\nAccept-Encoding: gzip, deflate, br\r\nX-B: 1\r\nx-a: 2\r\nx-a: 3`,
      start,
    ]);
  });

  test('a forwarded request goes out as given, and repeated lines come back', async () => {
    const cookies = 'Set-Cookie: a=1\r\nSet-Cookie: b=2\r\n';
    const { url, heads } = await rawServer((socket) => socket.write(reply('', cookies)));
    const headers = ['X-a', '1', 'Host', 'example.org', 'x-A', '2'];
    const options = { headers, target: '/a/../%7e//b?', defaultHeaders: false, body: 'x' };
    const response = await newClient().Request('PURGE', url, options);
    expect(heads[0]).toBe(
      'PURGE /a/../%7e//b? HTTP/1.1\r\nHost: example.org\r\nX-a: 1\r\nx-A: 2\r\nContent-Length: 1',
    );
    expect(response.rawHeaders.slice(0, 4)).toEqual(['Set-Cookie', 'a=1', 'Set-Cookie', 'b=2']);
  });

  test("accept lists add to the client's, or override them", async () => {
    const { url, seen } = await httpServer();
    const client = newClient({ accept: { languages: ['en;q=0.5'], types: ['text/html'] } });
    const accept = { languages: ['da'], charsets: ['utf-8'], encodings: ['br'] };
    await client.Load(url, { accept });
    await client.Load(url, { accept, override: ['accept'] });
    expect(seen[0].headers).toMatchObject({
      accept: 'text/html',
      'accept-language': 'da, en;q=0.5',
      'accept-charset': 'utf-8',
      'accept-encoding': 'br',
    });
    expect(seen[1].headers).toMatchObject({ accept: '*/*', 'accept-language': 'da' });
  });

  const DATE = 'Thu, 01 Jan 2015 00:00:00 GMT';
  test.each([
    [{ referer: 'http://u:p@a.test/x?y#z' }, { referer: 'http://a.test/x?y' }],
    [{ range: '0-9,-5' }, { range: 'bytes=0-9,-5', 'accept-encoding': 'identity' }],
    [{ headers: new Headers({ 'X-A': '1' }) }, { 'x-a': '1' }],
    [{ preconditions: 'match-any' }, { 'if-match': '*' }],
    [{ preconditions: 'dont-match-any' }, { 'if-none-match': '*' }],
    [{ preconditions: 'match-this', validator: { etag: 'a' } }, { 'if-match': '"a"' }],
    [
      { preconditions: 'match-this', validator: { etag: 'W/"a"', lastModified: new Date(DATE) } },
      { 'if-unmodified-since': DATE },
    ],
    [
      { preconditions: 'dont-match-this', validator: { etag: 'W/"a"' } },
      { 'if-none-match': 'W/"a"' },
    ],
    [
      { preconditions: 'dont-match-this', validator: { lastModified: DATE } },
      { 'if-modified-since': DATE },
    ],
  ])('%j', async (options, headers) => {
    const { url, seen } = await httpServer();
    await newClient().Load(url, options);
    expect(seen[0].headers).toMatchObject(headers);
  });

  test('an earlier response is a validator', async () => {
    const { url, seen } = await httpServer((_, out) => out.setHeader('ETag', '"v1"').end());
    const validator = await newClient().Load(url);
    await newClient().Put(url, 'new', { preconditions: 'match-this', validator });
    await newClient().Put(url, 'new', { preconditions: 'none', validator });
    expect(seen.map((each) => each.headers['if-match'])).toEqual([undefined, '"v1"', undefined]);
  });
});

describe('mistakes', () => {
  test.each([
    [{ timeot: 1 }, 'BEHTTP_INVALID_OPTION', 'no option "timeot"'],
    [{ timeout: '1' }, 'BEHTTP_INVALID_OPTION', '"timeout" must be'],
    [{ credentials: { user: 'a:b', pass: '' } }, 'BEHTTP_INVALID_OPTION', 'without a colon'],
    [{ preconditions: 'match-this' }, 'BEHTTP_INVALID_OPTION', 'needs a "validator"'],
    [{ before: [{ url: '/api/*', run() {} }] }, 'BEHTTP_INVALID_OPTION', 'before[0].url'],
    [{ body: new Map([[1, 2]]) }, 'BEHTTP_INVALID_OPTION', 'an instance of Map'],
    [{ proxy: 'socks5://u:secret@127.0.0.1' }, 'BEHTTP_INVALID_URL', '"socks5://127.0.0.1"'],
    [{ headers: { A: 'x\r\nB: y' } }, 'BEHTTP_INVALID_HEADER', 'line break'],
    [{ headers: ['A', '1', 'B'] }, 'BEHTTP_INVALID_HEADER', '"B" alone'],
    [{ headers: { 'Content-Length': '-1' } }, 'BEHTTP_INVALID_HEADER', 'whole number'],
    [{ target: '/a b' }, 'BEHTTP_INVALID_ARGUMENT', 'Percent-encode'],
  ])('%j rejects before connecting', async (options, code, words) => {
    const { url, sockets } = await httpServer();
    const error = await failure(newClient().Load(url, options));
    expect([error.code, sockets.length]).toEqual([code, 0]);
    expect(error.message).toContain(words);
  });

  test.each(['/relative', 'localhost:80', 'file:///a', 'http://'])('%s is no URL', async (url) => {
    expect((await failure(newClient().Load(url))).code).toBe('BEHTTP_INVALID_URL');
  });

  test('a wrong default throws at once', () => {
    expect(() => new HTTPClient({ body: 'x' })).toThrow('no option "body"');
    expect(() => new HTTPClient({ base: 'api' })).toThrow('The base "api" is not a URL');
  });
});

test('a Range asks for no compression, however it is given', async () => {
  const { url, seen } = await httpServer();
  const client = newClient();
  await client.Load(url, { headers: { range: 'bytes=0-1' } });
  await client.NewRequest('GET', url).AddHeader('Range', 'bytes=0-1').Send();
  await client.Load(url, { headers: { Range: 'bytes=0-1', 'Accept-Encoding': 'br' } });
  expect(seen.map(({ headers }) => headers['accept-encoding'])).toEqual([
    'identity',
    'identity',
    'br',
  ]);
});

test('null drops Host', async () => {
  const { url, heads } = await rawServer((socket) => socket.write(reply('')));
  await newClient().Load(url, { defaultHeaders: false, headers: { Host: null } });
  expect(heads).toEqual(['GET / HTTP/1.1']);
});
