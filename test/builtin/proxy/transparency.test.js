import { AsyncLocalStorage } from 'node:async_hooks';
import { CompressHandler, MountHandler, ProxyHandler } from 'behttp';
import { describe, expect, test } from 'vitest';
import { http1Only, OVER_HTTP2, serve } from '../../support/serve.js';
import { closed, httpServer, rawServer, reply } from '../../support/servers.js';
import { request } from '../../support/wire.js';
import { proxyTo, SWITCHED, UPGRADE } from './support.js';

const mounted = (place, upstream, options) =>
  serve(new MountHandler({ [place]: new ProxyHandler({ upstream, ...options }) }));

describe('users are kept apart', () => {
  /** Logs in a connection by two steps, as NTLM does. */
  const remembering = () =>
    httpServer(({ headers, socket }, response) => {
      const step = headers.authorization?.split(' ')[1];
      if (step === 'hello') socket.challenged = true;
      else if (step && socket.challenged) socket.user = step;
      response.writeHead(socket.user ? 200 : 401).end(socket.user);
    });
  async function logIn(client, scheme, user) {
    expect((await client.ask('/', { Authorization: `${scheme} hello` })).status).toBe(401);
    expect((await client.ask('/', { Authorization: `${scheme} ${user}` })).text).toBe(user);
  }

  test.each(['NTLM', 'negotiate'])('a login by %s stays with its client', async (scheme) => {
    const upstreams = [await remembering(), await remembering()];
    const { open, ask } = await proxyTo(upstreams.map(({ url }) => url));
    const [ann, bob] = [await open(), await open()];
    await logIn(ann, scheme, 'ann');
    await logIn(bob, scheme, 'bob');
    expect([(await ask()).status, (await ask()).status]).toEqual([401, 401]);
    expect([(await ann.ask()).text, (await bob.ask()).text]).toEqual(['ann', 'bob']);
    ann.socket.destroy();
    await closed(upstreams.flatMap(({ sockets }) => sockets).find(({ user }) => user === 'ann'));
    expect([(await ask()).status, (await ask()).status]).toEqual([401, 401]);
  });

  test('also where a proxy in front sends them over one connection', async () => {
    const { open } = await proxyTo((await remembering()).url, {}, { trustProxy: ['127.0.0.1'] });
    const front = await open();
    await logIn(front, 'NTLM', 'ann');
    expect((await front.ask()).status).toBe(401);
  });

  test('a reply that nobody asked for reaches nobody', async () => {
    const { url } = await rawServer((socket) => socket.write(reply('yours') + reply('planted')));
    const { ask } = await proxyTo(url);
    expect([(await ask()).text, (await ask()).text]).toEqual(['yours', 'yours']);
  });

  test("a filter runs in its own request's async context, on a kept connection too", async () => {
    const proxy = new ProxyHandler({ upstream: (await httpServer()).url });
    const storage = new AsyncLocalStorage();
    const { ask } = await serve((each) => {
      each.BeforeReply((response) => response.AddHeader('Seen', storage.getStore()));
      return storage.run(each.path, () => each.PassTo(proxy));
    });
    expect([(await ask('/a')).headers.seen, (await ask('/b')).headers.seen]).toEqual(['/a', '/b']);
  });

  test('no spelling of a header lets a client speak as a proxy, or name another path', async () => {
    const { url, heads } = await rawServer((socket) => socket.write(reply('')));
    const names = ['X.Forwarded.For', 'X_Real_IP', 'X-Original-URL', 'x-rewrite-url'];
    await (await proxyTo(url)).ask('/', Object.fromEntries(names.map((name) => [name, 'lie'])));
    expect(heads[0]).not.toContain('lie');
  });
});

test.each([
  ['/shop', '/shop?a=1', '/shop?a=1'],
  ['/shop/', '/shop?a=1', '/shop?a=1'],
  ['/shop', '/shop/?a=1', '/shop/?a=1'],
  ['/store', '/shop', '/store'],
  ['', '/shop?a=1', '/?a=1'],
])("from '/shop' to the upstream's %j, %s arrives as %s", async (path, target, expected) => {
  const { url, seen } = await httpServer();
  await (await mounted('/shop', url + path)).ask(target);
  expect(seen[0].url).toBe(expected);
});

describe('places are mapped back', () => {
  test.each([
    ['', 'Location', '/docs/', '/app/docs/'],
    ['', 'Location', '/?a#b', '/app/?a#b'],
    ['', 'Location', 'next', 'next'],
    ['', 'Location', '//other.test/a', '//other.test/a'],
    ['', 'Location', '//UP/a', 'http://test/app/a'],
    ['', 'Location', 'HTTP://UP', 'http://test/app'],
    ['', 'Location', 'https://test/a', 'https://test/app/a'],
    ['', 'Location', '/app/told', '/app/told'],
    ['/v1', 'Content-Location', '/v1/a', '/app/a'],
    ['/v1', 'Location', '/v10', '/v10'],
    ['/app', 'Location', '/app/a', '/app/a'],
    ['', 'Refresh', '5; url=/a', '5; url=/app/a'],
    ['', 'Link', '</a>; title="</b>", </c>', '</app/a>; title="</b>", </app/c>'],
    ['', 'Set-Cookie', 'a=Path=/; path=/; Secure', 'a=Path=/; path=/app; Secure'],
    ['/v1', 'Set-Cookie', 'a=1; Path=/v1/docs', 'a=1; Path=/app/docs'],
    ['/v1', 'Set-Cookie', 'a=1; Path=/', 'a=1; Path=/'],
    ['/v1/x', 'Set-Cookie', 'a=1; Path=/v1', 'a=1; Path=/app'],
    ['', 'Set-Cookie', '__Host-a=1; Path=/', '__Host-a=1; Path=/'],
    ['', 'Set-Cookie', 'a=1; Domain=127.0.0.1', 'a=1'],
    ['', 'Set-Cookie', 'a=1; Domain=test', 'a=1; Domain=test'],
  ])('under %j, %s: %s becomes %s', async (prefix, name, value, expected) => {
    const { url } = await httpServer(({ headers }, response) =>
      response.writeHead(200, { [name]: value.replace('UP', headers.host) }).end(),
    );
    const { headers } = await (await mounted('/app', url + prefix)).ask('/app/x');
    expect(headers[name.toLowerCase()]).toBe(expected);
  });

  test('a path never becomes another site', async () => {
    const { url } = await rawServer((socket) => socket.write(reply('', 'Location: /v1//evil\r\n')));
    expect((await (await proxyTo(`${url}/v1`)).ask()).headers.location).toBe('/evil');
  });

  test("an upstream's own folder of the mount's name is not taken for the mount", async () => {
    const { url } = await rawServer((socket) => socket.write(reply('', 'Location: /docs/\r\n')));
    const { ask } = await mounted('/docs', url);
    expect((await ask('/docs/docs')).headers.location).toBe('/docs/docs/');
  });
});

describe('all of a message passes', () => {
  test('interim replies, but not to HTTP/1.0', async () => {
    const hints = 'HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\nKeep-Alive: x\r\n\r\n';
    const { url } = await rawServer((socket) => socket.write(hints + reply('ok')));
    const client = await (await mounted('/app', url)).open();
    const early = await client.ask('/app/');
    expect([early.status, ...early.fields]).toEqual([
      103,
      'Link',
      '</app/a.css>',
      'Via',
      '1.1 behttp',
    ]);
    expect((await client.reply()).text).toBe('ok');
    expect((await client.send('GET /app/ HTTP/1.0\r\n\r\n').reply()).text).toBe('ok');
  });

  test.each([false, true])('trailers both ways (behind a filter: %s)', async (filtered) => {
    const { url, seen } = await httpServer((_, response) => {
      response.writeHead(200, { Trailer: 'Sum' }).addTrailers({ Sum: '2', Location: '/late' });
      response.end('ok');
    });
    const handler = new ProxyHandler({ upstream: url });
    const client = await (
      await serve(filtered ? new CompressHandler({ handler }) : handler)
    ).open();
    client.send(request('POST /', { 'Transfer-Encoding': 'chunked', Trailer: 'Sum' }));
    client.send('1\r\na\r\n0\r\nSum: 1\r\nX-Forwarded-For: lie\r\nHost: lie\r\n\r\n');
    expect((await client.reply()).headers.trailer).toBe('Sum');
    expect(client.received).toMatch(/\r\n0\r\nSum: 2\r\n\r\n$/);
    expect([seen[0].headers.trailer, seen[0].rawTrailers]).toEqual([
      'Sum',
      [OVER_HTTP2 ? 'sum' : 'Sum', '1'],
    ]);
  });

  test('a reply that ends with its connection, and a length that is repeated', async () => {
    const { url } = await rawServer((socket, head) =>
      socket.end(
        /^HEAD/.test(head)
          ? reply('ok', 'Content-Length: 2\r\n').slice(0, -2)
          : 'HTTP/1.0 200 OK\r\n\r\nall',
      ),
    );
    const { ask } = await proxyTo(url);
    expect(await ask()).toMatchObject({ text: 'all', headers: { via: '1.0 behttp' } });
    expect((await ask('HEAD /')).headers['content-length']).toBe('2');
  });

  test("a client cannot remove its body's framing", async () => {
    const { url, seen } = await httpServer();
    await (await proxyTo(url)).ask('GET /', { Connection: 'Content-Length' }, request('/hidden'));
    expect(seen.map((each) => [each.url, String(each.body)])).toEqual([['/', request('/hidden')]]);
  });
});

test.each([
  ['two framings', reply('ok', 'Transfer-Encoding: chunked\r\n')],
  ['two lengths', reply('ok', 'Content-Length: 1\r\n')],
  ['a broken first chunk', 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n'],
  ['a switch to HTTP/2', SWITCHED.replace('echo', 'h2c')],
  ['no end of 1xx', 'HTTP/1.1 100 Continue\r\n\r\n'.repeat(1001)],
])('a reply with %s is a 502', async (_, text) => {
  const { url } = await rawServer((socket) => socket.write(text));
  expect((await (await proxyTo(url)).ask('/', UPGRADE)).status).toBe(502);
});

test('a kept connection that has died is replaced, unless the request may have had an effect', async () => {
  const { url, heads } = await rawServer((socket, _, count) =>
    count === 1 ? socket.write(reply('ok')) : socket.destroy(),
  );
  const { ask } = await proxyTo(url);
  const statuses = [(await ask()).status, (await ask()).status, (await ask('POST /')).status];
  expect([statuses, heads.length]).toEqual([[200, 200, 502], 4]);
});

test('a body that stalls is cut after the timeout', async () => {
  const { url } = await rawServer((socket) => socket.write(reply('whole').slice(0, -2)));
  const { ask, logged } = await proxyTo(url, { timeout: 500 });
  await expect(ask()).rejects.toThrow();
  await logged(/sent no more of the body/);
});

test.each([
  ['whole', 'Content-Length: 2\r\n'],
  ['streamed', ''],
])('the reason phrase of a %s reply is kept', async (_, length) => {
  http1Only();
  const { url } = await rawServer((socket) =>
    socket.end(`HTTP/1.1 409 Version exists\r\n${length}\r\nno`),
  );
  const client = await (await proxyTo(url)).open();
  client.send(request('/', { Connection: 'close' }));
  expect(await client.ended).toMatch(/^HTTP\/1.1 409 Version exists\r\n/);
});
