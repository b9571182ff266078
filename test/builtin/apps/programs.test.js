import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { FetchHandler, HTTPTestClient, MountHandler, NodeHandler } from 'behttp';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT } from '../../support/programs.js';
import { scratch } from '../../support/scratch.js';
import { http1Only, serve } from '../../support/serve.js';
import { until } from '../../support/until.js';
import { request } from '../../support/wire.js';

const moduleOf = (source) => join(scratch({ 'app.mjs': source }), 'app.mjs');

function program(word) {
  const module = moduleOf(`import http from 'node:http';
    import { fileURLToPath } from 'node:url';
    const server = http.createServer((req, res) => res.end('${word} ' + server.address().port));
    setTimeout(() => server.listen(fileURLToPath(import.meta.url) + '.sock'), 20);`);
  return new NodeHandler({ module });
}

test.each([0, 1])(
  'programs that call listen() can be mounted, with %i workers',
  async (workers) => {
    const mounts = { '/a': program('a'), '/b': program('b') };
    const { ask, listener } = await serve(new MountHandler(mounts), { workers });
    expect([(await ask('/a/')).text, (await ask('/b/')).text]).toEqual([
      `a ${listener.port}`,
      `b ${listener.port}`,
    ]);
    expect(existsSync(`${mounts['/a'].options.module}.sock`)).toBe(false);
  },
);

test('in the calling thread, other servers still listen, and a second listener can serve it', async () => {
  const handler = program('a');
  const client = new HTTPTestClient(handler);
  onTestFinished(() => client.Close());
  expect(await (await client.Load('/')).Text()).toBe('a 80');
  const { ask, listener } = await serve(handler);
  expect((await ask()).text).toBe(`a ${listener.port}`);

  const own = createServer((_req, res) => res.end('own')).listen(0, '127.0.0.1');
  onTestFinished(() => own.close());
  await once(own, 'listening');
  expect(await (await fetch(`http://127.0.0.1:${own.address().port}`)).text()).toBe('own');
});

test("a fetch app's SIGTERM listener runs when its listener quits", async () => {
  const module = moduleOf(`import { writeFileSync } from 'node:fs';
    process.on('SIGTERM', () => setTimeout(writeFileSync, 20, new URL('saved', import.meta.url), ''));
    export default () => new Response();`);
  const { listener, records } = await serve(new FetchHandler({ module }), { workers: 1 });
  await listener.Quit();
  expect([existsSync(join(module, '../saved')), records]).toEqual([true, []]);
});

async function fastify() {
  const module = moduleOf(`import { writeFileSync } from 'node:fs';
    import Fastify from ${JSON.stringify(join(ROOT, 'node_modules/fastify/fastify.js'))};
    const app = Fastify().all('/', () => 'fast');
    for (const hook of ['preClose', 'onClose']) {
      app.addHook(hook, async () => writeFileSync(new URL(hook, import.meta.url), ''));
    }
    export default app;`);
  const server = await serve(new NodeHandler({ module }), { workers: 1 });
  return { ...server, ran: (hook) => existsSync(join(module, '..', hook)) };
}

test("an exported Fastify app's preClose runs as the quit begins, and onClose as it ends", async () => {
  const { open, listener, ran } = await fastify();
  const client = await open();
  const headers = { 'Content-Type': 'text/plain', 'Content-Length': 1, Expect: '100-continue' };
  await client.send(request('POST /', headers)).reply();
  const quit = listener.Quit();
  await until(() => ran('preClose'));
  expect(ran('onClose')).toBe(false);
  expect((await client.send('x').reply()).text).toBe('fast');
  client.socket.destroy();
  await quit;
  expect(ran('onClose')).toBe(true);
});

test('a reload tells an app to close only when its connections will bring nothing more', async () => {
  http1Only();
  const { open, listener, ran } = await fastify();
  const [busy, quiet] = [await open(), await open()];
  await Promise.all([busy.ask('/'), quiet.ask('/')]);
  await listener.Reload();
  // A Fastify app that is closing answers 503.
  expect((await busy.ask('/')).text).toBe('fast');
  await quiet.ended;
  busy.socket.destroy();
  await until(() => ran('onClose'));
});
