import { once } from 'node:events';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { FetchHandler, HealthHandler, MountHandler, NodeHandler, RealmHandler } from 'behttp';
import { describe, expect, test } from 'vitest';
import { account, basic } from '../../support/basic.js';
import { freePort } from '../../support/free-port.js';
import { scratch } from '../../support/scratch.js';
import { serve } from '../../support/serve.js';
import { request } from '../../support/wire.js';

const IMPORTS = `
  import { once } from 'node:events';
  import http from 'node:http';
  import net from 'node:net';
  const portOf = async (server) => (await once(server, 'listening'), server.address().port);
  const textAt = async (port) => (await fetch('http://127.0.0.1:' + port)).text();
  const helper = http.createServer((req, res) => res.end('helper'));`;

const moduleOf = (source) => join(scratch({ 'app.mjs': IMPORTS + source }), 'app.mjs');
const app = (source) => new NodeHandler({ module: moduleOf(source) });
const htpasswd = () => join(scratch({ users: account('me', 'pw') }), 'users');
const guarded = (handler) => new RealmHandler({ htpasswd: htpasswd(), handler });
const ME = basic('me', 'pw');

/** The app answers with the port of its helper, and what it got from there. */
const HELPED = `const port = await portOf(helper.listen(0, '127.0.0.1'));
  export default async (req, res) => res.end(port + ' ' + await textAt(port));`;

/** What a client outside the app's thread gets before the connection ends. */
async function answerAt(port) {
  const client = `let answer = '';
    require('node:net').connect(${port}, '127.0.0.1')
      .on('data', (piece) => (answer += piece))
      .on('error', () => {})
      .on('close', () => require('node:worker_threads').parentPort.postMessage(answer))
      .write(${JSON.stringify(request('/', { Connection: 'close' }))});`;
  return (await once(new Worker(client, { eval: true }), 'message'))[0];
}

describe.each([0, 1])('with %i workers', (workers) => {
  test('a helper at a port of chance is open, beside an app that nothing guards', async () => {
    const handler = new MountHandler({ '/a': app(HELPED), '/b': guarded(new HealthHandler()) });
    const { ask, records } = await serve(handler, { workers });
    const [port, text] = (await ask('/a/')).text.split(' ');
    expect([text, await answerAt(port), records]).toEqual([
      'helper',
      expect.stringMatching(/helper$/),
      [],
    ]);
  });

  test('beside guards, only the app can reach its helper', async () => {
    const { ask, logged } = await serve(guarded(app(HELPED)), { workers });
    const [port, text] = (await ask('/', ME)).text.split(' ');
    expect([text, await answerAt(port)]).toEqual(['helper', '']);
    await logged(/would pass the listener's guards/);
  });

  test('a server of node:net cannot feed the app past the guards', async () => {
    const handler = app(`let count = 0;
      const server = http.createServer((req, res) => res.end(port + ' ' + ++count));
      const feed = (socket) => socket.once('data', (first) => {
        server.emit('connection', socket);
        socket.emit('data', first);
      });
      const port = await portOf(net.createServer(feed).listen(0, '127.0.0.1'));
      export default server;`);
    const { ask } = await serve(guarded(handler), { workers });
    const [port] = (await ask('/', ME)).text.split(' ');
    expect([await answerAt(port), (await ask('/', ME)).text]).toEqual(['', `${port} 2`]);
  });

  test.each([
    [NodeHandler, '(req, res) => res.end(start())'],
    [FetchHandler, '(request) => new Response(start())'],
  ])('a listen() inside a request opens nothing beside guards: %#', async (Handler, exported) => {
    const module = moduleOf(`export default ${exported};
      const start = () => String(helper['listen'](new URL('own.sock', import.meta.url).pathname).listening);`);
    const { ask, logged } = await serve(guarded(new Handler({ module })), { workers });
    expect((await ask('/', ME)).text).toBe('false');
    await logged(/own\.sock for a second server/);
  });
});

test("a handler of the user's counts as a guard", async () => {
  class Choosy extends NodeHandler {}
  const { ask } = await serve(new Choosy({ module: moduleOf(HELPED) }), { workers: 0 });
  expect(await answerAt((await ask()).text.split(' ')[0])).toBe('');
});

test('in the calling thread, a helper at a fixed port is not taken for the app', async () => {
  const port = await freePort();
  const { ask } = await serve(
    app(`helper.listen(${port}, '127.0.0.1').unref();
      export default async (req, res) => res.end('app ' + await textAt(${port}));`),
    { workers: 0 },
  );
  expect((await ask()).text).toBe('app helper');
});

test('a fixed port that an export opens later is lost to its replacement, which lives on', async () => {
  const port = await freePort();
  const { ask, listener, logged, open } = await serve(
    app(`export default (req, res) => {
      if (req.url === '/open') helper['listen'](${port}, '127.0.0.1', () => res.end());
      else if (req.url === '/try') helper['listen'](${port}, '127.0.0.1') && res.end();
      else if (req.url === '/hold') res.write('held');
      else res.end('app');
    };`),
    { workers: 1 },
  );
  await ask('/open');
  expect(await answerAt(port)).toMatch(/helper$/);
  const held = (await open()).send(request('/hold'));
  await once(held.socket, 'data');
  await listener.Reload();
  await ask('/try');
  await logged(/would find taken/);
  expect((await ask()).text).toBe('app');
  held.socket.destroy();
});
