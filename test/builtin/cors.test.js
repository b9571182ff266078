import { CORSHandler, HTTPHandler, MountHandler } from 'behttp';
import { expect, test } from 'vitest';
import { WhoAmI } from '../fixtures/whoami.js';
import { handlerOf, serve } from '../support/serve.js';

const ALLOW = 'access-control-allow-origin';
const PREFLIGHT = {
  Origin: 'https://a.example',
  'Access-Control-Request-Method': 'PUT',
  'Access-Control-Request-Headers': 'authorization, x-token',
};

class Locked extends HTTPHandler {
  HTTPAuthenticate() {
    return 0;
  }
}

test('by default any origin may read replies, errors too', async () => {
  const { ask } = await serve(new CORSHandler({ handler: new Locked() }));
  const { status, headers } = await ask('/', { Origin: 'https://a.example' });
  expect([status, headers[ALLOW], headers.vary]).toEqual([401, '*', undefined]);
});

test('a preflight is answered before authentication, and a plain OPTIONS is not', async () => {
  const { ask } = await serve(new CORSHandler({ handler: new Locked(), maxAge: 600_000 }));
  expect(await ask('OPTIONS /', PREFLIGHT)).toMatchObject({
    status: 204,
    headers: {
      [ALLOW]: '*',
      'access-control-allow-methods': 'PUT',
      'access-control-allow-headers': 'authorization, x-token',
      'access-control-max-age': '600',
    },
  });
  expect((await ask('OPTIONS /', { Origin: 'https://a.example' })).status).toBe(401);
});

test('only the listed origins, methods and headers are allowed', async () => {
  const cors = new CORSHandler({
    handler: new WhoAmI(),
    origin: ['https://A.example:443/', /^https:\/\/\w+\.b\.example$/g],
    credentials: true,
    methods: ['get', 'POST'],
    headers: ['X-Token'],
    exposedHeaders: ['ETag'],
  });
  const { ask } = await serve(cors, { workers: 1 });
  for (const Origin of ['https://a.example', 'https://x.b.example', 'https://x.b.example']) {
    expect((await ask('/', { Origin })).headers).toMatchObject({
      [ALLOW]: Origin,
      'access-control-allow-credentials': 'true',
      'access-control-expose-headers': 'ETag',
      vary: 'Origin',
    });
  }
  for (const given of [{ Origin: 'https://a.example.test' }, { Origin: 'null' }, {}]) {
    const { headers } = await ask('/', given);
    expect([headers[ALLOW], headers.vary]).toEqual([undefined, 'Origin']);
  }
  expect((await ask('OPTIONS /', PREFLIGHT)).headers).toMatchObject({
    'access-control-allow-methods': 'GET, POST',
    'access-control-allow-headers': 'X-Token',
  });
  expect((await ask('OPTIONS /', { ...PREFLIGHT, Origin: 'https://c.example' })).status).toBe(403);
});

test("replaces the inner handler's policy and keeps its Vary", async () => {
  const handler = handlerOf((request) => request.Reply(200, '', { [ALLOW]: '*', Vary: 'Cookie' }));
  const { ask } = await serve(new CORSHandler({ handler, origin: 'https://a.example' }));
  const { headers } = await ask('/', { Origin: 'https://c.example' });
  expect([headers[ALLOW], headers.vary]).toEqual([undefined, 'Cookie, Origin']);
});

test.each([
  [{ credentials: true }, 'List the sites'],
  [{ origin: 'example.org' }, 'is not an origin'],
  [{ origin: 'https://example.org/app' }, 'is not an origin'],
  [{ origin: 'https://*.example.org' }, 'use a RegExp'],
  [{ methods: ['GET, PUT'] }, 'one name'],
])('refuses %j', (options, message) => {
  expect(() => new CORSHandler({ handler: new Locked(), ...options })).toThrow(message);
});

test('a star is spelled out, since a browser that sends credentials takes it for a name', async () => {
  const handler = handlerOf((request) => request.Reply(200, '', { 'X-A': 1, 'Set-Cookie': 'a=1' }));
  const stars = { methods: ['*'], headers: ['*'], exposedHeaders: ['*'] };
  const { Origin } = PREFLIGHT;
  const { ask } = await serve(
    new CORSHandler({ handler, origin: Origin, credentials: true, ...stars }),
  );
  expect((await ask('OPTIONS /', PREFLIGHT)).headers).toMatchObject({
    'access-control-allow-methods': 'PUT',
    'access-control-allow-headers': 'authorization, x-token',
  });
  const exposed = (await ask('/', { Origin })).headers['access-control-expose-headers'].split(', ');
  expect(exposed).toContain('X-A');
  expect(exposed).not.toContain('Set-Cookie');
});

test('a 413 from bodyBytes has CORS headers, also beneath a mount', async () => {
  const handler = handlerOf(async (request) => request.Reply(200, await request.Text()));
  const mounts = new MountHandler({ '/api': new CORSHandler({ handler }) });
  const { open } = await serve(mounts, { limits: { bodyBytes: 4 } });
  for (const framing of ['Content-Length: 5\r\n\r\n', 'Transfer-Encoding: chunked\r\n\r\n5\r\n']) {
    const head = 'POST /api/x HTTP/1.1\r\nHost: test\r\nOrigin: https://a.example\r\n';
    const { status, headers } = await (await open()).send(`${head}${framing}hello`).reply();
    expect([status, headers[ALLOW]]).toEqual([413, '*']);
  }
});
