import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { scratch } from '../support/scratch.js';
import { failure, httpServer, newClient, rawServer, reply, text } from '../support/servers.js';

const FRESH = { 'Cache-Control': 'max-age=600' };
const STALE = { 'Cache-Control': 'max-age=0', ETag: '"a"' };

/** Its bodies count the requests, and it answers 304 to the tag "a". */
async function counting(headers) {
  const site = await httpServer((request, response) => {
    const matches = request.headers['if-none-match'] === '"a"';
    response.writeHead(matches ? 304 : 200, headers).end(String(site.seen.length));
  });
  return site;
}

async function inTurn(client, url, ...options) {
  const bodies = [];
  for (const each of options) bodies.push(await text(client.Load(url, each)));
  return bodies.join(' ');
}

describe.each([
  ['memory', () => true],
  ['a folder', () => join(scratch(), 'cache')],
])('a cache in %s', (_, where) => {
  const caching = (options) => newClient({ cache: where(), ...options });

  test.each([
    [FRESH, '1 1'],
    [{ 'Cache-Control': 'Private, MAX-AGE=600, must-revalidate' }, '1 1'],
    [{ Expires: new Date(Date.now() + 600_000).toUTCString() }, '1 1'],
    [{ 'Last-Modified': new Date(0).toUTCString() }, '1 1'],
    [{}, '1 2'],
    [{ 'Cache-Control': 'max-age=600, No-Store' }, '1 2'],
    [{ ...FRESH, Age: '601' }, '1 2'],
    [{ ...FRESH, Date: new Date(0).toUTCString() }, '1 2'],
    [{ ...FRESH, Vary: '*' }, '1 2'],
  ])('%j', async (headers, bodies) => {
    expect(await inTurn(caching(), (await counting(headers)).url, {}, {})).toBe(bodies);
  });

  test('a 304 renews the entry and its headers', async () => {
    const headers = { ...STALE, 'Set-Cookie': ['a=1', 'b=2'] };
    const { url, seen } = await counting(headers);
    const client = caching();
    await text(client.Load(url));
    Object.assign(headers, FRESH, { 'X-New': 'yes' });
    const response = await client.Load(url);
    expect(response).toMatchObject({ status: 200, fromCache: true, url: `${url}/` });
    expect(response.headers).toMatchObject({ 'x-new': 'yes', 'set-cookie': 'a=1, b=2' });
    expect([await inTurn(client, url, {}), seen.length]).toEqual(['1', 2]);
  });

  test('the reload modes', async () => {
    const { url, seen } = await counting({ ...FRESH, ETag: '"a"' });
    const modes = ['stale', 'validate', 'end-to-end', 'force', 'never'].map((reload) => ({
      reload,
    }));
    expect(await inTurn(caching(), url, ...modes)).toBe('1 1 1 4 4');
    expect(seen.map(({ headers }) => [headers['if-none-match'], headers['cache-control']])).toEqual(
      [
        [undefined, undefined],
        ['"a"', undefined],
        ['"a"', 'max-age=0'],
        [undefined, 'no-cache'],
      ],
    );
  });

  test('offline takes a stale entry unless it forbids that, and never connects', async () => {
    const [site, strict] = [await counting(STALE), await counting({ 'Cache-Control': 'no-cache' })];
    const client = caching();
    const offline = { offline: true };
    expect(await inTurn(client, site.url, {}, offline, { reload: 'never' })).toBe('1 1 1');
    expect((await failure(client.Load(`${site.url}/b`, offline))).code).toBe('BEHTTP_NOT_CACHED');
    expect((await failure(client.Put(site.url, 'a', offline))).code).toBe('BEHTTP_NOT_CACHED');
    await expect(inTurn(client, strict.url, {}, offline)).rejects.toThrow('forbids');
    expect([site.seen.length, strict.seen.length]).toEqual([1, 1]);
  });

  test('Vary and credentials keep replies apart', async () => {
    const { url } = await counting({ ...FRESH, Vary: 'Accept-Language' });
    const danish = { accept: { languages: ['da'] } };
    const user = (name) => ({ credentials: { user: name, pass: '' } });
    expect(await inTurn(caching(), url, danish, danish, {}, user('a'), user('a'), user('b'))).toBe(
      '1 1 2 3 3 4',
    );
  });

  test('a PUT drops the entry, and a range comes from it', async () => {
    const { url } = await counting(FRESH);
    const client = caching();
    expect(await inTurn(client, url, {}, { range: '0-0' }, {})).toBe('1 1 1');
    await client.Put(url, 'x');
    expect(await inTurn(client, url, {})).toBe('3');
  });

  test('a large, compressed reply is stored once it is read, safe from its reader', async () => {
    const content = Buffer.alloc(500_000, 'abc');
    const { url, seen } = await httpServer((_, out) =>
      out.writeHead(200, { ...FRESH, 'Content-Encoding': 'gzip' }).end(gzipSync(content)),
    );
    const client = caching();
    for (let round = 0; round < 3; round++) {
      const bytes = await (await client.Load(url)).Bytes();
      expect(bytes.equals(content)).toBe(true);
      bytes.fill(0);
    }
    expect(seen.length).toBe(1);
    expect((await client.Head(url)).fromCache).toBe(true);
    expect(await (await client.Load(url, { decode: false })).Bytes()).toEqual(gzipSync(content));
  });

  test.each([
    ['cut short', reply('12345', 'Cache-Control: max-age=600\r\n').slice(0, -1)],
    [
      'not the gzip it claims',
      reply('12345', 'Cache-Control: max-age=600\r\nContent-Encoding: gzip\r\n'),
    ],
  ])('a reply that is %s is not stored', async (_, bytes) => {
    const { url } = await rawServer((socket) => socket.end(bytes));
    const client = caching();
    await failure(text(client.Load(url)));
    expect((await failure(client.Load(url, { offline: true }))).code).toBe('BEHTTP_NOT_CACHED');
  });

  test('past cacheBytes, what was used longest ago goes', async () => {
    const { url, seen } = await httpServer((request, out) =>
      out.writeHead(200, FRESH).end('x'.repeat(request.url === '/z' ? 30_000 : 10_000)),
    );
    const client = caching({ base: url, cacheBytes: 25_000 });
    for (const path of 'abacazzab') await text(client.Load(path));
    expect(seen.map((each) => each.url).join('')).toBe('/a/b/c/z/z/b');
  });
});

describe('the folder', () => {
  test('serves another client, is private, and keeps files that are not entries', async () => {
    const { url } = await counting(FRESH);
    const cache = scratch({ 'notes.txt': 'x'.repeat(9000) });
    for (const _ of [1, 2])
      expect(await text(newClient({ cache, cacheBytes: 2000 }).Load(url))).toBe('1');
    const name = `${createHash('sha256').update(`${url}/`).digest('hex')}.entry`;
    expect(readdirSync(cache)).toEqual([name, 'notes.txt']);
    expect(statSync(join(cache, name)).mode & 0o077).toBe(0);
  });

  test.each([
    ['empty', () => ''],
    ['cut short', (entry) => entry.slice(0, -1)],
    ['changed', (entry) => `${entry.slice(0, -1)}9`],
    ['of a later version', (entry) => entry.replace('cache 1', 'cache 2')],
  ])('an entry that is %s is a miss', async (_, damage) => {
    const { url } = await counting(FRESH);
    const cache = scratch();
    const client = newClient({ cache });
    await text(client.Load(url));
    const path = join(cache, readdirSync(cache)[0]);
    writeFileSync(path, damage(readFileSync(path, 'utf8')));
    expect(await inTurn(client, url, {}, {})).toBe('2 2');
  });

  test('that cannot be used is noted, and the request goes on', async () => {
    const { url } = await counting(FRESH);
    const response = await newClient({ cache: join(scratch({ file: '' }), 'file') }).Load(url);
    expect([await response.Text(), response.request.errors[0].code]).toEqual([
      '1',
      'BEHTTP_CACHE_FAILED',
    ]);
  });

  // People have folders like this one. If this test fails, change the code and not the entry.
  test('reads a version 1 entry', async () => {
    const cache = scratch({
      '303d27c9e71544585bd36d55b4e87376453b9eade10b83fec7a7c139b5b3e295.entry':
        'behttp-cache 1 1f2033d1bd0490cbbaf09ed9d54ee959a6860d0768402fe174ece842600ce970\n' +
        '{"url":"http://example.test/a?b",' +
        '"variant":"368ce7a9fd577661fc2b05d3ad17a8ceac6d3c1d4d72b614576c7a0319ac576a",' +
        '"time":1700000000000,"status":200,"reason":"Fine",' +
        '"fields":["Content-Type","text/plain","Vary","Accept-Language"]}\n' +
        'héllo\nthere',
    });
    const client = newClient({ cache, offline: true, accept: { languages: ['da'] } });
    const response = await client.Load('http://example.test/a?b');
    expect([response.reason, response.FindHeader('Content-Type')]).toEqual(['Fine', 'text/plain']);
    expect(await response.Text()).toBe('héllo\nthere');
  });
});
