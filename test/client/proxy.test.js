import net from 'node:net';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { certificate } from '../support/certificates.js';
import { failure, httpServer, newClient, text } from '../support/servers.js';

const PASSWORD = `Basic ${btoa('me:p@ss')}`;
const tls = certificate();

beforeEach(() => {
  for (const name of ['HTTP_PROXY', 'HTTPS_PROXY', 'NO_PROXY']) {
    vi.stubEnv(name, undefined).stubEnv(name.toLowerCase(), undefined);
  }
});
afterEach(() => vi.unstubAllEnvs());

/** Answers plain requests itself, and tunnels to ports of this machine. */
async function proxyServer({ password, secure } = {}) {
  const admits = ({ headers }) => !password || headers['proxy-authorization'] === password;
  const site = await httpServer((request, response) => {
    if (!admits(request)) response.writeHead(407, { 'Proxy-Authenticate': 'Basic realm="gate"' });
    response.end('proxy');
  }, secure);
  site.server.on('connect', (request, socket) => {
    site.seen.push(request);
    if (!admits(request)) {
      socket.end('HTTP/1.1 407 Who\r\nProxy-Authenticate: Basic realm="gate"\r\n\r\n');
      return;
    }
    const onward = net.connect(Number(request.url.split(':')[1]), '127.0.0.1');
    socket.write('HTTP/1.1 200 Open\r\n\r\n');
    socket.pipe(onward.on('error', () => socket.destroy())).pipe(socket);
  });
  return { ...site, lines: () => site.seen.map(({ method, url }) => `${method} ${url}`) };
}

test('http goes in absolute form, not through CONNECT', async () => {
  const [origin, proxy] = [await httpServer(), await proxyServer()];
  const client = newClient({ proxy: proxy.url });
  await client.Load(`${origin.url}/a?b#c`);
  await client.Options(origin.url);
  expect(proxy.lines()).toEqual([`GET ${origin.url}/a?b`, `OPTIONS ${origin.url}`]);
  expect(proxy.seen[0].headers.host).toBe(`127.0.0.1:${origin.port}`);
});

test.each([undefined, tls])(
  "https shares one tunnel, which hides the proxy's password",
  async (secure) => {
    const origin = await httpServer(undefined, tls);
    const proxy = await proxyServer({ password: PASSWORD, secure });
    const client = newClient({
      proxy: proxy.url.replace('//', '//me:p%40ss@'),
      tls: { ca: tls.cert },
    });
    expect([await text(client.Load(origin.url)), await text(client.Load(origin.url))]).toEqual([
      'ok',
      'ok',
    ]);
    expect(proxy.lines()).toEqual([`CONNECT 127.0.0.1:${origin.port}`]);
    expect(origin.seen[0].headers['proxy-authorization']).toBeUndefined();
  },
);

test.each([undefined, tls])("a proxy's challenge is answered", async (secure) => {
  const [origin, proxy] = [
    await httpServer(undefined, secure),
    await proxyServer({ password: PASSWORD }),
  ];
  const proxyCredentials = vi.fn(() => ({ user: 'me', pass: 'p@ss' }));
  const client = newClient({ proxy: proxy.url, proxyCredentials, tls: { ca: tls.cert } });
  for (const body of ['a', 'b']) expect((await client.Post(origin.url, body)).status).toBe(200);
  expect(proxyCredentials.mock.calls).toEqual([
    [{ url: `${proxy.url}/`, realm: 'gate', attempt: 1 }],
  ]);
});

test("a refused tunnel is an error, not the origin's reply", async () => {
  const [origin, proxy] = [
    await httpServer(undefined, tls),
    await proxyServer({ password: PASSWORD }),
  ];
  const proxyCredentials = { user: 'me', pass: 'wrong' };
  const error = await failure(newClient({ proxy: proxy.url, proxyCredentials }).Load(origin.url));
  expect([error.code, proxy.seen.length]).toEqual(['BEHTTP_TUNNEL_REFUSED', 1]);
});

test.each([
  ['', 'proxy'],
  ['*', 'ok'],
  ['example.test, 127.0.0.1', 'ok'],
  ['127.0.0.1:PORT', 'ok'],
  ['127.0.0.1:1', 'proxy'],
  ['127.0.0.0/8', 'ok'],
  ['0.0.1,::1,fd00::/8', 'proxy'],
])('HTTP_PROXY with NO_PROXY=%j', async (exceptions, expected) => {
  const [origin, proxy] = [await httpServer(), await proxyServer()];
  vi.stubEnv('HTTP_PROXY', `127.0.0.1:${proxy.port}`);
  vi.stubEnv('NO_PROXY', exceptions.replace('PORT', origin.port));
  expect(await text(newClient({ proxy: undefined }).Load(origin.url))).toBe(expected);
  expect(await text(newClient({ proxy: false }).Load(origin.url))).toBe('ok');
});

test.each([
  ['LocalHost', 'ok'],
  ['.localhost', 'ok'],
  ['host', 'proxy'],
])('NO_PROXY=%s matches whole labels', async (exceptions, expected) => {
  const [origin, proxy] = [await httpServer(), await proxyServer()];
  vi.stubEnv('http_proxy', proxy.url).stubEnv('no_proxy', exceptions);
  const client = newClient({ proxy: undefined });
  expect(await text(client.Load(`http://localhost:${origin.port}`))).toBe(expected);
});

test('HTTPS_PROXY serves https, and HTTP_PROXY is not trusted under CGI', async () => {
  const [plain, secure] = [await httpServer(), await httpServer(undefined, tls)];
  const proxy = await proxyServer();
  vi.stubEnv('HTTPS_PROXY', proxy.url)
    .stubEnv('HTTP_PROXY', proxy.url)
    .stubEnv('REQUEST_METHOD', 'GET');
  const client = newClient({ proxy: undefined, tls: { ca: tls.cert } });
  for (const { url } of [plain, secure]) expect(await text(client.Load(url))).toBe('ok');
  expect(proxy.lines()).toEqual([`CONNECT 127.0.0.1:${secure.port}`]);
});

test('an empty lower-case variable does not hide the upper-case one', async () => {
  const [origin, proxy] = [await httpServer(), await proxyServer()];
  vi.stubEnv('http_proxy', '').stubEnv('HTTP_PROXY', proxy.url).stubEnv('no_proxy', '');
  for (const [exceptions, expected] of [
    ['127.0.0.1', 'ok'],
    ['', 'proxy'],
  ]) {
    vi.stubEnv('NO_PROXY', exceptions);
    expect(await text(newClient({ proxy: undefined }).Load(origin.url))).toBe(expected);
  }
});
