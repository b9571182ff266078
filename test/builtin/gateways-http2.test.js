import { once } from 'node:events';
import { connect } from 'node:http2';
import { text } from 'node:stream/consumers';
import { MountHandler } from 'behttp';
import { expect, onTestFinished, test } from 'vitest';
import { serve } from '../support/serve.js';
import { httpServer } from '../support/servers.js';
import { cgi, print } from './cgi/support.js';
import { proxyTo } from './proxy/support.js';

/** Posts a body whose length is not announced. */
function post(url, headers) {
  const session = connect(url).on('error', () => {});
  onTestFinished(() => session.destroy());
  const stream = session.request({ ':method': 'POST', ...headers });
  stream.write('bo');
  return stream.end('dy');
}

test('the proxy passes an HTTP/2 request on as HTTP/1.1, and all of the reply back', async () => {
  const upstream = await httpServer((each, response) => {
    response.writeEarlyHints({ link: '</a>; rel=preload' });
    response.writeHead(200, { Trailer: 'Sum' }).addTrailers({ Sum: '1' });
    response.end(each.body);
  });
  const { url, port } = await proxyTo(upstream.url, { preserveHost: true }, { http2: true });
  const stream = post(url, { ':path': '/a//caf%E9', cookie: ['a=1', 'b=2'] });
  const parts = [once(stream, 'headers'), once(stream, 'trailers'), text(stream)];
  const [[hints], [trailers], body] = await Promise.all(parts);
  expect([hints[':status'], trailers.sum, body]).toEqual([103, '1', 'body']);
  expect(upstream.seen[0].url).toBe('/a//caf%E9');
  expect(upstream.seen[0].rawHeaders).toContain('a=1; b=2');
  expect(upstream.seen[0].headers).toMatchObject({
    host: `127.0.0.1:${port}`,
    via: '2.0 behttp',
    'transfer-encoding': 'chunked',
  });
});

test('a CGI program gets its length and host, and may redirect locally', async () => {
  const { url, port } = await serve(new MountHandler({ '/': cgi() }), { http2: true });
  const envAt = async (path) => JSON.parse(await text(post(url, { ':path': path }))).env;
  expect(await envAt('/')).toMatchObject({
    CONTENT_LENGTH: '4',
    HTTP_HOST: `127.0.0.1:${port}`,
    SERVER_PROTOCOL: 'HTTP/2.0',
  });
  const redirected = await envAt(print('Location: /other\n\n'));
  expect(redirected).toMatchObject({ REQUEST_METHOD: 'GET', PATH_INFO: '/other' });
});
