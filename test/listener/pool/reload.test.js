import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { HTTPListener } from 'behttp';
import { describe, expect, test } from 'vitest';
import { Probe } from '../../fixtures/probe.js';
import { HANDOFFS } from '../../support/handoffs.js';
import { scratch } from '../../support/scratch.js';
import { serve } from '../../support/serve.js';
import { until } from '../../support/until.js';
import { request } from '../../support/wire.js';

const BEHTTP = new URL('../../../dist/index.js', import.meta.url);

/** A handler in a module of its own, with a function that edits the module. */
async function editable() {
  const path = join(scratch(), 'app.mjs');
  const edit = (text, more = '') =>
    writeFileSync(
      path,
      `import { HTTPHandler } from '${BEHTTP}';
      export class App extends HTTPHandler {
        static { this.Register(import.meta.url); }
        MessageReceived(request) { if (request.path === '/exit') process.exit(); request.Reply(200, '${text}'); }
      } ${more}`,
    );
  edit('old');
  const { App } = await import(pathToFileURL(path).href);
  return { handler: new App(), edit };
}

test('Reload brings new code, and an open connection is told to close on its next reply', async () => {
  const { handler, edit } = await editable();
  const server = await serve(handler, { workers: 1 });
  const client = await server.open();
  await client.ask();
  edit('new');
  await server.listener.Reload();
  expect((await server.ask()).text).toBe('new');
  expect(await client.ask()).toMatchObject({ text: 'old', headers: { connection: 'close' } });
  await until(() => server.listener.Stats().workers.length === 1);
  expect(server.listener.Stats()).toMatchObject({ restarts: 0, requests: 3 });
});

test('a reload with broken code changes nothing, and a later one works', async () => {
  const { handler, edit } = await editable();
  const server = await serve(handler, { workers: 2 });
  const client = await server.open();
  const ids = () => server.listener.Stats().workers.map(({ id }) => id);
  const before = ids();
  edit('new', '}}}');
  await expect(server.listener.Reload()).rejects.toMatchObject({ code: 'BEHTTP_LOAD_FAILED' });
  expect(ids()).toEqual(before);
  const reply = await client.ask();
  expect([reply.text, reply.headers.connection, (await server.ask()).text]).toEqual([
    'old',
    undefined,
    'old',
  ]);
  edit('mended');
  await server.listener.Reload();
  expect((await server.ask()).text).toBe('mended');
});

test('a worker that cannot be restarted is tried again until it can, and the loop is reported', async () => {
  const { handler, edit } = await editable();
  const server = await serve(handler, { workers: 1 });
  edit('new', "throw new Error('broken on disk');");
  (await server.open()).send(request('/exit'));
  await server.logged(/could not be started.*broken on disk|broken on disk.*could not be started/);
  await server.logged(/crash loop/);
  edit('mended');
  expect((await server.ask()).text).toBe('mended');
});

test.each([0, 1])(
  'Reload takes a new template (%i workers), and a request in flight finishes',
  async (workers) => {
    const server = await serve(new Probe({ name: 'old' }), { workers });
    const waiting = (await server.open()).send(request('/wait'));
    await server.logged(/waiting/);
    await Promise.all([
      server.listener.Reload(new Probe({ name: 'new' })),
      server.listener.Reload(),
    ]);
    expect((await server.ask()).text).toContain('"new"');
    server.listener.Publish('go');
    expect((await waiting.reply()).text).toContain('"old"');
  },
);

test('an old worker is cut off after timeouts.drain', async () => {
  const server = await serve(new Probe(), { workers: 1, timeouts: { drain: 50 } });
  const waiting = (await server.open()).send(request('/wait'));
  await server.logged(/waiting/);
  await server.listener.Reload();
  expect(await waiting.ended).toBe('');
  await server.logged(/did not finish in time/);
});

test('Reload needs a running listener, and Quit overtakes it', async () => {
  await expect(new HTTPListener(new Probe()).Reload()).rejects.toMatchObject({
    code: 'BEHTTP_INVALID_STATE',
  });
  const { listener } = await serve(new Probe(), { workers: 1 });
  const reloading = expect(listener.Reload()).rejects.toMatchObject({
    code: 'BEHTTP_INVALID_STATE',
  });
  await until(() => listener.Stats().workers.length === 2);
  await listener.Quit();
  await reloading;
  expect(listener.Stats().workers).toEqual([]);
});

describe.each(HANDOFFS)('with the %s handoff', (handoff) => {
  test('20 reloads under keep-alive load fail no request', { timeout: 180_000 }, async () => {
    const server = await serve(new Probe(), { workers: 2, handoff, acceptanceCount: 100 });
    const threads = new Set();
    let reloading = true;
    const load = async () => {
      while (reloading) {
        const client = await server.open();
        for (let kept = true; kept && reloading; ) {
          const reply = await client.ask();
          threads.add(JSON.parse(reply.text).threadId);
          kept = reply.headers.connection !== 'close';
        }
        client.socket.destroy();
      }
    };
    const reload = async () => {
      for (let round = 0; round < 20; round++) await server.listener.Reload();
      reloading = false;
    };
    await Promise.all([reload(), load(), load(), load(), load()]);
    expect(threads.size).toBeGreaterThanOrEqual(20);
    expect(server.records).toEqual([]);
  });
});
