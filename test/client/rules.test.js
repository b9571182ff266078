import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { HTTPClientResponse } from 'behttp';
import { describe, expect, test, vi } from 'vitest';
import { scratch } from '../support/scratch.js';
import { failure, httpServer, newClient, text } from '../support/servers.js';

const echo = () => httpServer((request, response) => response.end(request.url));

test('map goes on, pass stops and fail refuses', async () => {
  const { url } = await echo();
  const rules = [
    { map: `${url}/old/*/*.htm`, to: `${url}/new/*-*.html` },
    { pass: `${url}/new/*`, to: `${url}/pages/*` },
    { pass: `${url}/café` },
    { fail: '*' },
  ];
  const client = newClient({ base: url, rules });
  expect(await text(client.Load('/old/$&/b.htm.htm'))).toBe('/pages/$&-b.htm.html');
  expect(await text(client.Load('/café'))).toBe('/caf%C3%A9');
  expect((await failure(client.Load('/old/a.htm'))).code).toBe('BEHTTP_URL_FORBIDDEN');
});

test('a redirect cannot get round a rule', async () => {
  const { url, seen } = await httpServer((_, out) =>
    out.writeHead(302, { Location: '/private' }).end(),
  );
  const error = await failure(newClient({ rules: [{ fail: '*/private' }] }).Load(url));
  expect([error.code, seen.length]).toEqual(['BEHTTP_URL_FORBIDDEN', 1]);
});

test.each(['HTTP://LocalHost:80', 'http://*host/*', 'http://localhost*'])(
  '%s matches',
  async (template) => {
    const { url } = await echo();
    const client = newClient({ rules: [{ pass: template, to: `${url}/matched` }, { fail: '*' }] });
    expect(await text(client.Load('http://localhost/'))).toBe('/matched');
  },
);

const utf16 = (source) => Buffer.from(`\ufeff${source}`, 'utf16le');
test.each([
  ['clean', (source) => source],
  ['with a BOM and CRLF', (source) => `\ufeff${source.replaceAll('\n', '\r\n')}`],
  ['with CR alone', (source) => source.replaceAll('\n', '\r')],
  ['in UTF-16', utf16],
  ['in UTF-16, big-endian', (source) => utf16(source).swap16()],
  [
    'typed loosely',
    (source) => source.replace('Map ', '\n\n  MAP\t').replace('Fail ', 'fail\u00a0'),
  ],
])('a rule file %s', async (_, save) => {
  const { url } = await echo();
  const file = save(`# Ours\nMap ${url}/é/* ${url}/b/* # moved\nFail ${url}/c\n`);
  const client = newClient({ base: url });
  await client.LoadRules(join(scratch({ rules: file }), 'rules'));
  expect(await text(client.Load('/é/1'))).toBe('/b/1');
  expect((await failure(client.Load('/c'))).code).toBe('BEHTTP_URL_FORBIDDEN');
});

test('rules load from a URL', async () => {
  const { url } = await httpServer((request, out) =>
    out.writeHead(request.url === '/' ? 200 : 404).end('Fail *'),
  );
  const client = newClient();
  await expect(client.LoadRules(`${url}/missing`)).rejects.toThrow('answered 404');
  await client.LoadRules(url);
  expect((await failure(client.Load(url))).code).toBe('BEHTTP_URL_FORBIDDEN');
});

test.each([
  ['Fail *\nMop a b', 'line 2: a rule begins with Map, Pass or Fail, not "Mop"'],
  ['Fail *\nMap http://a/*', 'needs a URL to map to'],
  ['Fail /local/*', 'must begin with http://'],
  ['Map http://a/ http://b/*', 'more stars'],
  ['Map http://a/my file http://b/', '%20'],
  [Buffer.from('Fail *', 'utf16le'), 'UTF-16'],
  [Buffer.from('Fail */é', 'latin1'), 'not valid UTF-8'],
])('%j names its fault, and adds no rule', async (file, words) => {
  const { url } = await echo();
  const client = newClient();
  await expect(client.LoadRules(pathToFileURL(join(scratch({ file }), 'file')))).rejects.toThrow(
    words,
  );
  expect(await text(client.Load(url))).toBe('/');
});

describe('a template matches a URL by its parts', () => {
  /** Answers every request itself, with the URL that it got to see. */
  const answer = (request) => new HTTPClientResponse(200, request.url);
  const mapped = (rules, url) => text(newClient({ rules, before: [answer] }).Load(url));

  test.each([
    ['http://*.a.test/*', 'http://www.a.test/x', true],
    ['http://*.a.test/*', 'http://b.test/?next=http://www.a.test/', false],
    ['http://*.a.test/*', 'http://b.test/www.a.test/', false],
    ['http://*.a.test/*', 'http://www.a.test@b.test/', false],
    ['http://*.a.test/*', 'http://www.a.test.b.test/', false],
    ['http://*.a.test*', 'http://b.test/www.a.test', false],
    ['http://a.test:*/x', 'http://a.test:81/y/x', false],
    ['*://a.test/*', 'https://a.test/', true],
    ['*://a.test/*', 'http://b.test/http://a.test/', false],
    ['http*://a.test/*', 'http://b.test/?http://a.test/', false],
    ['*.a.test/*', 'https://www.a.test/', true],
    ['*/private', 'http://a.test/x/private', true],
    ['*.png', 'http://a.test/x/y.png', true],
    ['http://*', 'http://a.test/x?y', true],
    ['http://a.test/{id}', 'http://a.test/{id}', true],
    ["http://a.test/`^|?it's", "http://a.test/`^|?it's", true],
    ['http://a.test/private/é', 'http://a.test./%70rivate/%c3%a9', true],
    ['http://a.test/a/b', 'http://a.test/a%2Fb', false],
    ['http://*.bücher.test:80/', 'http://www.BÜCHER.test', true],
  ])('%s and %s: %s', async (template, url, matches) => {
    const run = vi.fn();
    await newClient({ before: [{ url: template, run }, answer] }).Load(url);
    const refusal = await mapped([{ fail: template }], url).catch((error) => error.code);
    expect([run.mock.calls.length === 1, refusal === 'BEHTTP_URL_FORBIDDEN']).toEqual([
      matches,
      matches,
    ]);
  });

  test('what may be a host or a path passes the host only, and refuses both', async () => {
    const url = 'http://b.test/www.a.test/';
    for (const rules of [[{ pass: '*.a.test/*' }, { fail: '*' }], [{ fail: '*.a.test/*' }]]) {
      expect((await failure(mapped(rules, url))).code).toBe('BEHTTP_URL_FORBIDDEN');
    }
  });

  test.each([
    ['http://*', 'https://*', 'http://a.test/x%2f?@', 'https://a.test/x%2f?@'],
    ['http://a.test/*/*', 'http://*.b.test/*', 'http://a.test/www/x/y', 'http://www.b.test/x/y'],
    ['http://a.test/*', 'http://*.b.test/', 'http://a.test/c.test/', 'BEHTTP_URL_FORBIDDEN'],
    ['http://a.test/*', 'http://*.b.test/', 'http://a.test/c.test?x', 'BEHTTP_URL_FORBIDDEN'],
    ['http://a.test/*', 'http://b.test*', 'http://a.test/@c.test/', 'BEHTTP_URL_FORBIDDEN'],
    ['http://a.test/x*', 'http://b.test/pub/*', 'http://a.test/x../up', 'BEHTTP_URL_FORBIDDEN'],
  ])('Map %s %s makes of %s: %s', async (map, to, url, expected) => {
    expect(await mapped([{ map, to }], url).catch((error) => error.code)).toBe(expected);
  });
});

test.each([
  ['a filter', 403, { after: [{ status: 403, run: (_, request) => request.AddHeader('A', '1') }] }],
  ['a 417', 417, { expectContinue: 1 }],
  ['a redirect to itself', 307, {}],
])('a request that %s sends again is mapped once', async (_, status, options) => {
  const { url, seen } = await httpServer((request, out) =>
    out.writeHead(seen.length === 1 ? status : 200, { Location: request.url }).end(),
  );
  await newClient({ rules: [{ map: `${url}/*`, to: `${url}/v2/*` }] }).Put(
    `${url}/x`,
    'a',
    options,
  );
  expect(seen.map((each) => each.url)).toEqual(['/v2/x', '/v2/x']);
});

test("rules see a target of the caller's own, and keep it unless they change the path", async () => {
  const { url, seen } = await echo();
  const rules = [
    { fail: '*/private' },
    { map: 'http://a.test/old/*', to: `${url}/new/*` },
    { map: 'http://a.test/*', to: `${url}/*` },
  ];
  const client = newClient({ base: 'http://a.test', rules });
  await client.Options('*');
  for (const target of ['/a/../b', '/old/c']) await client.Load('/', { target });
  expect(seen.map((each) => each.url)).toEqual(['*', '/a/../b', '/new/c']);
  expect((await failure(client.Load('/', { target: '/private' }))).code).toBe(
    'BEHTTP_URL_FORBIDDEN',
  );
});
