// What outlasts one exchange: cookies, retries and TLS sessions.

import { connect } from 'node:net';
import { Readable } from 'node:stream';
import { CookieJar } from 'tough-cookie';
import { describe, expect, test } from 'vitest';
import { backoff } from '../../src/client/request/retries.ts';
import { certificate } from '../support/certificates.js';
import {
  deadURL,
  failure,
  httpServer,
  newClient,
  rawServer,
  reply,
  text,
} from '../support/servers.js';

describe('cookies', () => {
  /** Sets the cookies and the redirect that the query names, and echoes the Cookie header. */
  async function site(options) {
    const { port } = await httpServer(({ url, headers }, response) => {
      const query = new URL(url, 'http://host').searchParams;
      if (query.has('to')) response.setHeader('Location', query.get('to')).statusCode = 302;
      if (query.has('keep')) response.setHeader('Cache-Control', 'max-age=600');
      response.setHeader('Set-Cookie', query.getAll('set')).end(headers.cookie ?? '');
    });
    const client = newClient({
      base: 'http://a.example.org',
      connect: () => connect(port, '127.0.0.1'),
      ...options,
    });
    return (url, each) => text(client.Load(url, each));
  }

  test('are not kept unless asked for', async () => {
    expect(await (await site())('/?set=a=1&to=/')).toBe('');
  });

  test('go with redirects, by host and path, after those of the caller', async () => {
    const load = await site({ cookies: true });
    expect(await load('/?set=a=1&set=b=2;Path=/b&set=c=3;Domain=org&set=;&to=/')).toBe('a=1');
    expect(await load('/b', { headers: { Cookie: 'own=0' } })).toBe('own=0; b=2; a=1');
    expect(await load('/?to=http://b.example.org/')).toBe('');
    expect(await load('/', { cookies: false })).toBe('');
    expect(await load('/?set=a=;Max-Age=0&to=/')).toBe('');
  });

  test("can live in the caller's jar, and are not set again from the cache", async () => {
    const cookies = new CookieJar();
    const load = await site({ cookies, cache: true });
    await load('/?keep&set=a=1');
    expect(await cookies.getCookieString('http://a.example.org/')).toBe('a=1');
    await cookies.removeAllCookies();
    await load('/?keep&set=a=1');
    expect(await load('/')).toBe('');
  });
});

describe('retries', () => {
  const status = (code, lines = '') =>
    reply('', `${lines}Connection: close\r\n`).replace('200', code);
  const QUICKLY = { retries: 2, retryDelay: 1 };

  test.each([
    ['GET', [status(503), '', status(200)], 200],
    ['PUT', [status(429, 'Retry-After: 0\r\n'), 'HTTP/1.1 2', status(200)], 200],
    ['GET', [status(500), status(502), status(504)], 504],
    ['GET', [status(404)], 404],
    ['GET', [status(503, 'Retry-After: 61\r\n')], 503],
    ['GET', ['not HTTP\r\n'], 'BEHTTP_MALFORMED_MESSAGE'],
    ['POST', [status(503)], 503],
    ['POST', [''], 'BEHTTP_CONNECTION_CLOSED'],
  ])('%s that meets %j comes to %s', async (method, replies, expected) => {
    const { url, heads } = await rawServer((socket) => socket.end(replies[heads.length - 1]));
    const outcome = await newClient(QUICKLY)
      .Request(method, url)
      .catch((error) => error);
    expect([outcome.status ?? outcome.code, heads.length]).toEqual([expected, replies.length]);
  });

  test('a POST that found no connection is safe to repeat, with its stream', async () => {
    const { port, seen } = await httpServer();
    const ports = [new URL(await deadURL()).port, port];
    const client = newClient({ ...QUICKLY, connect: () => connect(ports.shift(), '127.0.0.1') });
    const { request } = await client.Post('http://a.test', Readable.from(['all']));
    expect([`${seen[0].body}`, request.errors[0].code]).toEqual(['all', 'BEHTTP_CONNECT_FAILED']);
  });

  test('a stream that has been read is not', async () => {
    const { url, seen } = await httpServer((_, response) => response.writeHead(503).end());
    const response = await newClient(QUICKLY).Put(url, Readable.from(['once']));
    expect([response.status, seen.length]).toEqual([503, 1]);
  });

  test.each([
    [0, 500],
    [3, 4000],
    [2000, 60_000],
  ])('pause %i is %i ms, and up to a quarter more', (attempt, least) => {
    expect(backoff(attempt)).toSatisfy((pause) => pause >= least && pause <= least * 1.25);
  });
});

test.each(['TLSv1.2', 'TLSv1.3'])(
  'a %s session is resumed by its own client and origin',
  async (maxVersion) => {
    const tls = certificate();
    const tell = ({ socket }, response) =>
      response.setHeader('Connection', 'close').end(`${socket.isSessionReused()}`);
    const { port } = await httpServer(tell, { ...tls, maxVersion });
    const options = {
      base: 'https://localhost',
      tls: { ca: tls.cert },
      connect: () => connect(port, '127.0.0.1'),
    };
    const client = newClient(options);
    const answers = [];
    for (const each of [client, client, client, newClient(options)])
      answers.push(await text(each.Load('/')));
    expect(answers).toEqual(['false', 'true', 'true', 'false']);
    // A resumed session shows no certificate, so a name that was refused must never get one.
    for (const _ of [1, 2])
      expect((await failure(client.Load('https://other.test'))).code).toBe('BEHTTP_TLS_FAILED');
  },
);
