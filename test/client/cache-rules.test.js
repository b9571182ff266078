// RFC 9111 and RFC 5861, rule by rule.
import { cpSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test, vi } from 'vitest';
import { hasChanged, lineFor, logNameFor } from '../../src/client/cache/changes.ts';
import { scratch } from '../support/scratch.js';
import {
  failure,
  gate,
  httpServer,
  newClient,
  rawServer,
  reply,
  text,
} from '../support/servers.js';

const control = (value, more) => ({ 'Cache-Control': value, ...more });
const FRESH = control('max-age=600');
const LONG_AGO = new Date(0).toUTCString();

/** Its bodies count the requests. `status` and `headers` can be changed. */
async function counting(headers, status = 200) {
  const site = await httpServer((_, response) => {
    if (site.status === 'reset') response.socket.destroy();
    else response.writeHead(site.status, site.headers).end(String(site.seen.length));
  });
  return Object.assign(site, { status, headers });
}

async function inTurn(client, url, ...options) {
  const bodies = [];
  for (const each of options) bodies.push(await text(client.Load(url, each)));
  return bodies.join(' ');
}

const twice = async ({ url }, second = {}) => inTurn(newClient({ cache: true }), url, {}, second);

test.each([
  [{ Expires: '3600' }, '1 2'],
  [{ Expires: '0', 'Last-Modified': LONG_AGO }, '1 2'],
  [{ Expires: '2999-01-01T00:00:00Z' }, '1 2'],
  [{ Expires: 'Tue Jan  1 00:00:00 2999' }, '1 1'],
  [{ 'Last-Modified': '1970' }, '1 2'],
  [{ ...FRESH, Date: '1' }, '1 1'],
  [{ ...FRESH, Expires: '0' }, '1 1'],
  [{ ...FRESH, Age: '601, 0' }, '1 2'],
  [{ ...FRESH, Age: '0, 601' }, '1 1'],
  [{ ...FRESH, Age: '601 s' }, '1 1'],
  [{ ...FRESH, Age: '9'.repeat(400) }, '1 2'],
  [control('max-age=600.5'), '1 2'],
  [control('max-age="600"'), '1 1'],
  [control('max-age=0, max-age=600'), '1 2'],
  [control('a="no-store, max-age=0", max-age=600'), '1 1'],
  [control('s-maxage=600'), '1 2'],
  [control('max-age=600, no-cache="A", no-cache'), '1 2'],
  [control('max-age=600, no-store, must-understand'), '1 1'],
  [{ 'Last-Modified': LONG_AGO, Pragma: 'no-cache' }, '1 2'],
  [control('MAX-AGE=600, Must-Revalidate'), '1 1'],
  [control('max-age'), '1 2'],
  [control('immutable'), '1 2'],
  [{ Expires: '', 'Last-Modified': LONG_AGO }, '1 2'],
])('a reply with %j: %s', async (headers, bodies) => {
  expect(await twice(await counting(headers))).toBe(bodies);
});

test.each([
  [299, FRESH, '1 1'],
  [403, FRESH, '1 1'],
  [503, FRESH, '1 1'],
  [416, FRESH, '1 2'],
  [403, { 'Last-Modified': LONG_AGO }, '1 2'],
  [403, control('private', { 'Last-Modified': LONG_AGO }), '1 1'],
  [410, { 'Last-Modified': LONG_AGO }, '1 1'],
  [599, control('max-age=600, must-understand'), '1 2'],
])('a %i with %j: %s', async (status, headers, bodies) => {
  expect(await twice(await counting(headers, status))).toBe(bodies);
});

test.each([
  ['max-age=50', 'max-age=600', '1 2'],
  ['max-age=500', 'max-age=600', '1 1'],
  ['min-fresh=550', 'max-age=600', '1 2'],
  ['no-cache', 'max-age=600', '1 2'],
  ['max-stale=200', 'max-age=1', '1 1'],
  ['max-stale=50', 'max-age=1', '1 2'],
  ['max-stale', 'max-age=1, must-revalidate', '1 2'],
  ['max-stale', 'no-cache', '1 2'],
  ['max-age=500', 'max-age=1, stale-while-revalidate=600', '1 2'],
  ['only-if-cached', 'max-age=1', '1 '],
  ['no-cache', 'max-age=1, stale-while-revalidate=600', '1 2'],
  ['other', 'max-age=1, stale-while-revalidate=50', '1 2'],
  ['other', 'max-age=1, stale-while-revalidate=600, must-revalidate', '1 2'],
])('%s asks for a reply with %s that is 100 s old: %s', async (asked, given, bodies) => {
  const site = await counting(control(given, { Age: 100 }));
  expect(await twice(site, { headers: control(asked) })).toBe(bodies);
});

test('no-cache with a name holds back that header only', async () => {
  const { url } = await counting(control('max-age=600, no-cache="A"', { A: '1', B: '2' }));
  const client = newClient({ cache: true });
  await text(client.Load(url));
  const { fromCache, headers } = await client.Load(url);
  expect([fromCache, headers.a, headers.b]).toEqual([true, undefined, '2']);
});

test.each([
  ['stale-if-error=600', 503, {}, '1'],
  ['stale-if-error=600', 'reset', {}, '1'],
  ['other', 500, { headers: control('stale-if-error=600') }, '1'],
  ['stale-if-error=600', 404, {}, '2'],
  ['stale-if-error=50', 503, {}, '2'],
  ['stale-if-error=600, must-revalidate', 503, {}, '2'],
  ['stale-if-error=600', 503, { reload: 'validate' }, '2'],
  ['stale-if-error=600', 503, { headers: control('no-cache') }, '2'],
  ['other', 'reset', {}, 'BEHTTP_CONNECTION_CLOSED'],
])('a stale reply with %s, and then a %s: %j gets %s', async (given, status, options, body) => {
  const site = await counting(control(`max-age=1, ${given}`, { Age: 100 }));
  const client = newClient({ cache: true });
  await text(client.Load(site.url));
  Object.assign(site, { status, headers: FRESH });
  const load = () => text(client.Load(site.url, options)).catch((error) => error.code);
  expect(await load()).toBe(body);
  if (body === '1') expect(await load()).toBe('1');
});

test.each([
  [{ ETag: '"a"' }, {}, true],
  [{ ETag: 'W/"a"' }, { ETag: '"a"' }, true],
  [{ ETag: '"a"' }, { ETag: '"b"' }, false],
  [{ 'Last-Modified': LONG_AGO }, { ETag: '"a"' }, true],
  [{ 'Last-Modified': LONG_AGO }, { 'Last-Modified': new Date(1e12).toUTCString() }, false],
])('an entry with %j meets a 304 with %j. Confirmed: %s', async (stored, news, isConfirmed) => {
  const site = await httpServer((_, response) => {
    if (site.seen.length === 2) response.writeHead(304, news).end();
    else response.writeHead(200, control('max-age=0', stored)).end(String(site.seen.length));
  });
  expect(await twice(site)).toBe(isConfirmed ? '1 1' : '1 3');
});

test.each([
  [403, { after: [{ status: 403, run: (_, request) => request }] }],
  [503, { maxRetryAfter: 1000 }],
])('a request that is sent again gets past a stored %i', async (status, options) => {
  const { url, seen } = await httpServer((_, response) =>
    response.writeHead(seen.length === 1 ? status : 200, { ...FRESH, 'Retry-After': 0 }).end(),
  );
  expect((await newClient({ cache: true }).Load(url, options)).status).toBe(200);
});

test("a HEAD's reply renews the entry that it agrees with, and drops another", async () => {
  const site = await counting(control('max-age=0', { ETag: '"a"' }));
  const client = newClient({ cache: true });
  await text(client.Load(site.url));
  site.headers = { ...FRESH, ETag: '"a"' };
  await client.Head(site.url);
  expect(await inTurn(client, site.url, {})).toBe('1');
  site.headers = { ...FRESH, ETag: '"b"' };
  await client.Head(site.url, { reload: 'validate' });
  expect(await inTurn(client, site.url, {})).toBe('4');
});

describe.each([
  ['memory', () => true],
  ['a folder', () => join(scratch(), 'cache')],
])('a cache in %s', (_, where) => {
  const language = (name) => ({ headers: { 'Accept-Language': name } });

  test('keeps eight variants of a URL, and a PUT drops them all', async () => {
    const { url } = await counting({ ...FRESH, Vary: 'Accept-Language' });
    const client = newClient({ cache: where() });
    const all = [...'abcdefgh'].map((name) => language(`${name}, x`));
    const first = await Promise.all(all.map((each) => text(client.Load(url, each))));
    expect(await inTurn(client, url, ...all, language('A,X'))).toBe([...first, first[0]].join(' '));
    expect(await inTurn(client, url, language('i'), language('i'))).toBe('9 9');
    await client.Put(url, '');
    expect(await inTurn(client, url, all[3], all[7], language('i'))).toBe('11 12 13');
  });

  test.each([
    ['1-2', 'bc', 'bytes 1-2/5'],
    ['3-', 'de', 'bytes 3-4/5'],
    ['-2', 'de', 'bytes 3-4/5'],
    ['2-99', 'cde', 'bytes 2-4/5'],
    ['5-', 'abcde', undefined],
    ['0-0,2-2', 'abcde', undefined],
  ])('answers the range %s with %s', async (range, body, contentRange) => {
    const { url } = await httpServer((_, response) => response.writeHead(200, FRESH).end('abcde'));
    const client = newClient({ cache: where() });
    await text(client.Load(url));
    const response = await client.Load(url, { range });
    expect([await response.Text(), response.headers['content-range']]).toEqual([
      body,
      contentRange,
    ]);
    expect(response).toMatchObject(
      contentRange ? { status: 206, fromCache: true } : { fromCache: false },
    );
  });

  test('takes no range from a body that was decoded', async () => {
    const { url } = await httpServer((_, out) =>
      out.writeHead(200, { ...FRESH, 'Content-Encoding': 'gzip' }).end(gzipSync('abc')),
    );
    const client = newClient({ cache: where() });
    await text(client.Load(url));
    expect((await client.Load(url, { range: '0-1' })).fromCache).toBe(false);
  });

  test.each([
    ['a PUT', (client, url) => client.Put(url, 'new')],
    ['a later GET', (client, url) => text(client.Load(url))],
  ])('does not keep a reply that %s has overtaken', async (_, overtake) => {
    const held = gate();
    const { url, seen } = await httpServer((_, response) => {
      response.writeHead(200, FRESH);
      if (seen.length > 1) return response.end('new');
      response.write('old');
      held.then(() => response.end());
    });
    const cache = where();
    const client = newClient({ cache });
    const slow = await client.Load(url);
    const now = Date.now();
    await vi.waitUntil(() => Date.now() > now, { interval: 1 });
    // A folder is shared, so the other request can be another client's.
    await overtake(cache === true ? client : newClient({ cache }), url);
    held.resolve();
    expect([await slow.Text(), await inTurn(client, url, {})]).toEqual(['old', 'new']);
  });

  test('keeps a reply during which other URLs were changed', async () => {
    const held = gate();
    const { url } = await httpServer((request, response) => {
      response.writeHead(200, FRESH).flushHeaders();
      Promise.resolve(request.method === 'GET' && held).then(() => response.end());
    });
    let other = 0;
    while (logNameFor(`${url}/${other}`) !== logNameFor(`${url}/`)) other++;
    const client = newClient({ cache: where() });
    const slow = await client.Load(url);
    await client.Put(`${url}/${other}`, '');
    held.resolve();
    await slow.Text();
    expect((await client.Load(url)).fromCache).toBe(true);
  });

  test('stores a redirect whose body nobody reads', async () => {
    const lines = 'Location: /new\r\nContent-Encoding: gzip\r\nCache-Control: max-age=600\r\n';
    const moved = reply(gzipSync('moved').toString('latin1'), lines).replace('200', '301');
    const { url, heads } = await rawServer((socket, head) =>
      socket.write(head.includes('/new') ? reply('here') : moved, 'latin1'),
    );
    expect([await inTurn(newClient({ cache: where() }), url, {}, {}), heads.length]).toEqual([
      'here here',
      3,
    ]);
  });

  test('answers at once while it revalidates, and does so once', async () => {
    const held = gate();
    const stale = control('max-age=1, stale-while-revalidate=600', { Age: 100 });
    const { url, seen } = await httpServer(async (_, response) => {
      if (seen.length === 1) return response.writeHead(200, stale).end('old');
      await held;
      response.writeHead(200, { ...FRESH, 'Content-Encoding': 'gzip' }).end(gzipSync('new'));
    });
    const client = newClient({ cache: where() });
    const controller = new AbortController();
    expect(await inTurn(client, url, {}, { signal: controller.signal }, {})).toBe('old old old');
    controller.abort();
    held.resolve();
    const offline = () => text(client.Load(url, { offline: true })).catch(() => '');
    await vi.waitUntil(async () => (await offline()) === 'new', 20_000);
    expect(seen.length).toBe(2);
  });
});

test('a log that has started afresh counts as a change', () => {
  const other = lineFor('b');
  const changed = (earlier, now) => hasChanged('a', earlier, now);
  expect([changed(other, '#1\n'), changed('', '#1\n'), changed('#1\n', `#1\n${other}`)]).toEqual([
    true,
    true,
    false,
  ]);
});

// Release 0.1.0 wrote this folder. If the test fails, change the code and not the folder.
test('a folder of format 1 opens, takes further variants and is invalidated', async () => {
  const cache = scratch();
  cpSync(new URL('fixtures/cache-format-1', import.meta.url), cache, { recursive: true });
  const site = await counting({ ...FRESH, Vary: 'Accept-Language' });
  const client = newClient({
    cache,
    base: 'http://example.test',
    connect: () => connect(site.port, '127.0.0.1'),
  });
  const stored = (url, options) => text(client.Load(url, { ...options, offline: true }));
  const danish = { headers: { 'Accept-Language': 'da-DK,EN' } };
  expect(await stored('/moved')).toBe('héllo\nthere');
  expect(await stored('/private', { credentials: { user: 'me', pass: 'pw' } })).toBe('mine');
  expect((await failure(stored('/private'))).code).toBe('BEHTTP_NOT_CACHED');
  expect([await inTurn(client, '/varied', {}, {}), await stored('/varied', danish)]).toEqual([
    '1 1',
    'hej',
  ]);
  await client.Put('/varied', '');
  expect((await failure(stored('/varied', danish))).code).toBe('BEHTTP_NOT_CACHED');
});
