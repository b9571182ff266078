import { gzipSync } from 'node:zlib';
import { MountHandler, ProxyHandler } from 'behttp';
import { describe, expect, test } from 'vitest';
import { certificate } from '../../support/certificates.js';
import { http1Only, serve } from '../../support/serve.js';
import { httpServer, rawServer } from '../../support/servers.js';
import { proxyTo } from './support.js';

describe('requests', () => {
  test('go upstream with their end-to-end headers, and say who asked', async () => {
    http1Only();
    const { url, port, seen } = await httpServer();
    const { ask } = await proxyTo(url);
    const hops = { Connection: 'X-Hop', 'X-Hop': '1', 'Keep-Alive': 'x', TE: 'trailers' };
    const headers = { ...hops, 'Proxy-Authorization': 'p', 'X-Kept': 'yes', Via: '1.0 first' };
    await ask('PATCH /a?b=%20', { Host: 'example.org:81', ...headers }, 'body');
    expect(seen[0]).toMatchObject({ method: 'PATCH', url: '/a?b=%20', body: Buffer.from('body') });
    expect(seen[0].headers).toEqual({
      host: `127.0.0.1:${port}`,
      'content-length': '4',
      'x-kept': 'yes',
      via: '1.0 first, 1.1 behttp',
      forwarded: 'for=127.0.0.1;host="example.org:81";proto=http',
      'x-forwarded-for': '127.0.0.1',
      'x-forwarded-host': 'example.org:81',
      'x-forwarded-proto': 'http',
      'x-request-id': expect.stringMatching(/^\w+-\d+$/),
    });
  });

  const CLAIMS = {
    Forwarded: 'for=192.0.2.9',
    'X-Forwarded-For': '192.0.2.1, 2001:db8::1',
    'X-Forwarded-Proto': 'https',
    'X-Forwarded-Host': 'example.org',
    'X-Forwarded-User': 'ann',
    X_Forwarded_User: 'mallory',
    'X-Real-IP': '192.0.2.2',
    'X-Request-Id': 'theirs',
  };

  test("a client's own forwarded headers are dropped, and it cannot remove ours", async () => {
    const { url, seen } = await httpServer();
    await (await proxyTo(url)).ask('/', { ...CLAIMS, Connection: 'Via, Forwarded' });
    expect(seen[0].rawHeaders.join()).not.toMatch(/192\.0|db8|https|example|ann|mallory|theirs/);
    expect(seen[0].headers.forwarded).toBe('for=127.0.0.1;host="test";proto=http');
  });

  test("a trusted proxy's are believed", async () => {
    const { url, seen } = await httpServer();
    const { ask } = await proxyTo(url, { preserveHost: true }, { trustProxy: ['127.0.0.1'] });
    await ask('/', CLAIMS);
    expect(seen[0].headers).toMatchObject({
      host: 'example.org',
      forwarded: 'for="[2001:db8::1]";host="example.org";proto=https',
      'x-forwarded-for': '2001:db8::1',
      'x-forwarded-user': 'ann',
      'x-request-id': 'theirs',
    });
    expect(seen[0].rawHeaders).not.toContain('mallory');
  });

  test.each([
    ['/api/x/../a%2Fb//c?q=/../', '/v1/a%2Fb/c?q=/../'],
    ['/other/%2e%2e/api/y', '/v1/y'],
    ['http://elsewhere.test/api/z?', '/v1/z?'],
    ['/api/a\\b;c', '/v1/a%5Cb;c'],
    ['/api', '/v1/'],
  ])('%s goes upstream as the guards saw it', async (target, expected) => {
    const { url, seen } = await httpServer();
    const proxy = new ProxyHandler({ upstream: `${url}/v1/` });
    await (await serve(new MountHandler({ '/api': proxy }))).ask(target);
    expect(seen[0].url).toBe(expected);
  });

  test('a dot segment that only an upstream would see is refused, and so is CONNECT', async () => {
    const { url, seen } = await httpServer();
    const { ask } = await proxyTo(url);
    for (const path of ['/a/..;/b', '/a\\..\\b', '/a/%2e%2e%5Cb']) {
      expect((await ask(path)).status, path).toBe(400);
    }
    expect((await ask('CONNECT example.test:443')).status).toBe(501);
    expect(seen).toEqual([]);
  });

  test('Max-Forwards counts down for OPTIONS and TRACE only, and stops at 0', async () => {
    const { url, seen } = await httpServer();
    const { ask } = await proxyTo(url);
    const status = async (line, left) => (await ask(line, { 'Max-Forwards': left })).status;
    expect(await status('OPTIONS *', 0)).toBe(204);
    expect(await status('TRACE /', 0)).toBe(501);
    expect(await status('TRACE /', 'x')).toBe(400);
    expect([await status('OPTIONS *', 2), await status('GET /', 0)]).toEqual([200, 200]);
    const passed = seen.map((each) => `${each.url} ${each.headers['max-forwards']}`);
    expect(passed).toEqual(['* 1', '/ 0']);
  });

  test('a loop ends in 508', async () => {
    let proxy;
    const { url, ask } = await serve((each) => each.PassTo(proxy));
    proxy = new ProxyHandler({ upstream: url });
    expect((await ask()).status).toBe(508);
  });
});

describe('replies', () => {
  test('come back as they are, less the hop-by-hop headers', async () => {
    const zipped = gzipSync('hello');
    const { url } = await httpServer((_, response) => {
      const headers = { 'Set-Cookie': ['a=1', 'b=2'], Connection: 'close, X-Hop', 'X-Hop': '1' };
      response.writeHead(404, { ...headers, 'Content-Encoding': 'gzip' }).end(zipped);
    });
    const { status, fields, headers, bytes } = await (await proxyTo(url)).ask();
    expect({ status, bytes }).toEqual({ status: 404, bytes: zipped });
    expect(fields.slice(0, 4)).toEqual(['Set-Cookie', 'a=1', 'Set-Cookie', 'b=2']);
    expect(headers.via).toBe('1.1 behttp');
    expect(fields.join()).not.toMatch(/hop|close/i);
  });

  test('HEAD, 204 and 304 keep both connections', async () => {
    const { url, sockets } = await httpServer((each, response) =>
      response.writeHead(Number(each.url.slice(1)), { 'Content-Length': 2 }).end('ok'),
    );
    const client = await (await proxyTo(url)).open();
    expect((await client.ask('HEAD /200')).headers['content-length']).toBe('2');
    for (const status of [204, 304, 200]) {
      expect((await client.ask(`PUT /${status}`, {}, 'x')).status).toBe(status);
    }
    expect(sockets).toHaveLength(1);
  });

  test('a Location that names the upstream is made public, and not followed', async () => {
    const { url } = await httpServer((each, response) =>
      response.writeHead(302, { Location: each.headers.to }).end(),
    );
    const proxy = new ProxyHandler({ upstream: `${url}/v1` });
    const { ask } = await serve(new MountHandler({ '/a pi': proxy }));
    const location = async (to) => (await ask('/a%20pi', { to })).headers.location;
    expect(await location(`${url}/v1/next?x`)).toBe('http://test/a%20pi/next?x');
    expect(await location(`${url}/v10`)).toBe(`${url}/v10`);
    expect(await location('/v1/next')).toBe('/a%20pi/next');
  });

  test.each([
    ['Content-Length: 9\r\n\r\npart'],
    ['Transfer-Encoding: chunked\r\n\r\n4\r\npart\r\n'],
  ])('a cut reply stays cut: %j', async (rest) => {
    const { url } = await rawServer((socket) => socket.end(`HTTP/1.1 200 OK\r\n${rest}`));
    const { ask, logged } = await proxyTo(url);
    await expect(ask()).rejects.toThrow();
    await logged(/BEHTTP_UPSTREAM_FAILED/);
  });

  test('an https upstream is verified', async () => {
    const pair = certificate();
    const { url } = await httpServer(undefined, pair);
    expect((await (await proxyTo(url, { tls: { ca: pair.cert } })).ask()).text).toBe('ok');
    expect((await (await proxyTo(url)).ask()).status).toBe(502);
  });
});
