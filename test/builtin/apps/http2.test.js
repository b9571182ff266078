// Apps that were written for HTTP/1.1, asked over HTTP/2.
import { once } from 'node:events';
import { connect } from 'node:http2';
import { text } from 'node:stream/consumers';
import { FetchHandler, NodeHandler } from 'behttp';
import { expect, onTestFinished, test } from 'vitest';
import { serve } from '../../support/serve.js';

/** Posts JSON in two pieces, with no Content-Length. */
async function post(session, value) {
  const headers = { ':method': 'POST', ':path': '/json', 'content-type': 'application/json' };
  const stream = session.request(headers);
  const json = JSON.stringify(value);
  stream.write(json.slice(0, 2), () => stream.end(json.slice(2)));
  const [{ ':status': status }] = await once(stream, 'response');
  return [status, await text(stream)];
}

test.each([
  ['express', NodeHandler],
  ['fastify', NodeHandler],
  ['hono', FetchHandler],
])('%s reads bodies of unknown length, on streams side by side', async (name, Handler) => {
  const module = new URL(`../../fixtures/apps/${name}.js`, import.meta.url);
  const server = await serve(new Handler({ module }), { workers: 1, http2: true });
  const session = connect(server.url);
  onTestFinished(() => session.destroy());
  const values = [{ a: 1 }, { b: 2 }, { c: 3 }];
  expect(await Promise.all(values.map((value) => post(session, value)))).toEqual(
    values.map((value) => [200, JSON.stringify(value)]),
  );
  expect(server.records).toEqual([]);
});
