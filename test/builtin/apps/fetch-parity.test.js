// The same code on the light Request and Response and on Node's own must give the same results.
import { FetchHandler, HTTPListener } from 'behttp';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { PROBES } from '../../fixtures/apps/fetch-probes.js';
import { open } from '../../support/wire.js';

const module = new URL('../../fixtures/apps/fetch-probes.js', import.meta.url);
const options = { host: '127.0.0.1', port: 0, workers: 1 };
const listeners = [true, false].map(
  (nativeObjects) => new HTTPListener(new FetchHandler({ module, nativeObjects }), options),
);

beforeAll(() => Promise.all(listeners.map((listener) => listener.Run())));
afterAll(() => Promise.all(listeners.map((listener) => listener.Quit({ grace: 0 }))));

async function compare(line, probe, body) {
  const results = [];
  for (const { port } of listeners) {
    const reply = await (await open(port)).ask(line, { probe, 'X-User': 'root' }, body);
    expect(reply.status).toBe(200);
    results.push(JSON.parse(reply.text));
  }
  expect(results[1]).toEqual(results[0]);
  return results[0];
}

test.each(Object.keys(PROBES))('%s', (probe) => compare('POST /', probe, '\ufeffa=1'));

test.each(['GET /', `GET /a^b|c[d]'?q='"<a>^|{}`, 'GET /?', 'DELETE /', 'OPTIONS *'])(
  'the Request for %s',
  (line) => compare(line, 'the members of a Request'),
);

test('a header that is deleted is gone', async () => {
  const results = await compare(
    'POST /',
    'headers that are changed after the body was touched',
    'a',
  );
  expect(results).toEqual([true, false, [null, null, null]]);
});
