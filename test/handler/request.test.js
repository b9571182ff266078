import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { DataIO, io_getline } from 'behttp';
import { expect, onTestFinished, test } from 'vitest';
import { serve, VERSION } from '../support/serve.js';

async function seen(pick, options) {
  const server = await serve(async (req) => req.Reply(200, [await pick(req)]), options);
  return async (...args) => JSON.parse((await server.ask(...args)).text)[0];
}

test.each([
  ['/a/./b/../c//d/?x=../y', '/a/c/d/'],
  ['/../../a', '/a'],
  ['/a/%2e%2E/b/.', '/b/'],
  ['/%252e%252e/caf%C3%A9', '/%2e%2e/café'],
  ['/café', '/café'],
  ['/%2Fa%2F%2Fb', '/a/b'],
  ['/.well-known/..a', '/.well-known/..a'],
  ['http://other//a', '/a'],
  ['OPTIONS *', '*'],
])('the path of %s is %s', async (target, path) => {
  expect(await (await seen((req) => req.path))(target)).toBe(path);
});

test.each(['/100%', '/%zz', '/%ff', '/a%00', '/..%2Fa', '/a%2f%2e%2e', '/a%2F.%2Fb'])(
  '%s gets 400, and the connection goes on',
  async (target) => {
    const client = await (await serve((req) => req.Reply(200))).open();
    expect([(await client.ask(target)).status, (await client.ask()).status]).toEqual([400, 200]);
  },
);

test('a request describes itself', async () => {
  const ask = await seen((req) => {
    const { method, target, version, host, port, scheme, remoteHost, headers } = req;
    const found = [req.FindHeader('X-ONE'), req.FindHeader('constructor')];
    return {
      method,
      target,
      version,
      host,
      port,
      scheme,
      remoteHost,
      headers,
      found,
      query: [...req.query],
      uri: req.ParseURI(),
    };
  });
  expect(
    await ask('PURGE /a;p?q=1+%C3%A9&q=é', {
      Host: '[::1]:8080',
      'X-One': '1',
      'x-one': '2',
      Cookie: 'a=1',
      cookie: 'b=2',
    }),
  ).toMatchObject({
    method: 'PURGE',
    version: VERSION,
    host: '[::1]',
    port: 8080,
    scheme: 'http',
    remoteHost: '127.0.0.1',
    headers: { 'x-one': '1, 2', cookie: 'a=1; b=2' },
    found: ['1, 2', null],
    query: [
      ['q', '1 é'],
      ['q', 'é'],
    ],
    uri: { URIType: 'relative', host: '[::1]', port: '8080', path: '/a', params: 'p' },
  });
  expect(await ask('http://Other:81/b')).toMatchObject({
    host: 'other',
    port: 81,
    uri: { URIType: 'absolute', path: '/b' },
  });
});

test('a chunked body is decoded, and its trailers stay apart from the headers', async () => {
  const server = await serve(async (req) =>
    req.Reply(200, [await req.Text(), req.trailers.sum, req.headers.sum]),
  );
  const client = await server.open();
  client.send(
    'POST / HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n1\r\nb\r\n0\r\nSum: 2\r\n\r\n',
  );
  expect((await client.reply()).text).toBe('["ab","2",null]');
});

test("a line that is too long is a 413 only if it is the client's", async () => {
  const line = 'x'.repeat(2 ** 20 + 1);
  const { ask } = await serve((req) =>
    io_getline(req.method === 'POST' ? req.body : DataIO.From(line)),
  );
  expect([(await ask('POST /', {}, line)).status, (await ask()).status]).toEqual([413, 500]);
});

const origin = (req) => `${req.remoteHost} ${req.scheme} ${req.host}`;
const FORWARDED = {
  'X-Forwarded-For': '192.0.2.1, 198.51.100.7, 10.1.2.3',
  'X-Forwarded-Proto': 'https',
  'X-Forwarded-Host': 'shop.example',
};

test.each([
  [undefined, FORWARDED, '127.0.0.1 http test'],
  [['10.0.0.0/8'], FORWARDED, '127.0.0.1 http test'],
  [['127.0.0.1'], FORWARDED, '10.1.2.3 https shop.example'],
  [['127.0.0.1', '10.0.0.0/8'], FORWARDED, '198.51.100.7 https shop.example'],
  [['127.0.0.1'], { 'X-Forwarded-For': '<script>' }, '127.0.0.1 http test'],
  [
    ['127.0.0.1'],
    { Forwarded: 'for=192.0.2.1, For="[2001:db8::1]:80";proto=https;host=a.example' },
    '2001:db8::1 https a.example',
  ],
  [['127.0.0.1'], { Forwarded: 'for="192.0.2.1, for=192.0.2.2' }, '192.0.2.2 http test'],
  [
    ['127.0.0.1'],
    { 'X-Forwarded-For': '192.0.2.2:99', Forwarded: 'for=192.0.2.1;proto=https' },
    '192.0.2.2 http test',
  ],
])('trustProxy %j with %j', async (trustProxy, headers, expected) => {
  expect(await (await seen(origin, { trustProxy }))('/', headers)).toBe(expected);
});

test("ids are unique, and only a trusted proxy's is taken over", async () => {
  const direct = await seen((req) => req.id);
  const proxied = await seen((req) => req.id, { trustProxy: ['127.0.0.1'] });
  const given = { 'X-Request-Id': 'abc' };
  expect(new Set([await direct('/', given), await direct('/', given), 'abc']).size).toBe(3);
  expect(await proxied('/', given)).toBe('abc');
});

test('requests are published on diagnostics_channel', async () => {
  const messages = [];
  const note = ({ request, status }, name) => messages.push([name, request.path, status]);
  for (const name of ['behttp.request.start', 'behttp.request.end']) {
    subscribe(name, note);
    onTestFinished(() => unsubscribe(name, note));
  }
  await (await serve((req) => req.Reply(201))).ask('/a');
  expect(messages).toEqual([
    ['behttp.request.start', '/a', undefined],
    ['behttp.request.end', '/a', 201],
  ]);
});
