// Apps of real frameworks, each as its own manual starts it, run by the command without a change.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, symlinkSync } from 'node:fs';
import { Agent, get } from 'node:http';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { BIN } from '../cli/command.js';
import { LOOPBACK, serving } from '../cli/program.js';
import { launch, project, ROOT } from '../support/programs.js';

const APPS = join(ROOT, 'test/real/apps');
const require = createRequire(`${APPS}/`);
const BUILD_MS = 900_000;

const ENTRIES = {
  Express: 'express/server.cjs',
  NestJS: 'nest/dist/main',
  Fastify: 'fastify/server.js',
  Hono: 'hono/server.js',
  'socket.io': 'socket.io/server.js',
  SvelteKit: 'sveltekit/build',
  'Next.js': 'next/.next/standalone/next/server.js',
  'traced Express': 'telemetry/server.cjs',
  'traced Hono': 'telemetry/hono.js',
};

function start(name, ...flags) {
  const env = { NEXT_TELEMETRY_DISABLED: '1', NODE_ENV: 'production' };
  if (name.startsWith('traced')) env.NODE_OPTIONS = '--require ./telemetry/instrumentation.cjs';
  const args = [BIN, 'run', ENTRIES[name], '--quiet', ...LOOPBACK, ...flags];
  return serving(launch(process.execPath, args, { cwd: APPS, env }));
}

async function echoesJSON({ url }) {
  const headers = { 'Content-Type': 'application/json' };
  const reply = await fetch(`${url}echo`, { method: 'POST', headers, body: '{"é":1}' });
  expect(await reply.json()).toEqual({ é: 1 });
}

async function rendersPage(app) {
  const page = await app.text('?name=Ada');
  expect(page).toContain('<h1>Hello, Ada</h1>');
  const script = await app.get(/"\.?\/(_[^"]+\.js)"/.exec(page)[1]);
  expect([script.status, script.headers.get('content-type')]).toEqual([
    200,
    expect.stringContaining('javascript'),
  ]);
  await script.arrayBuffer();
}

function connect(url, options) {
  const socket = require('socket.io-client').io(url, { forceNew: true, ...options });
  onTestFinished(() => socket.close());
  return socket;
}

async function continuesTrace(app) {
  const traceId = crypto.randomUUID().replaceAll('-', '');
  const traceparent = `00-${traceId}-00f067aa0ba902b7-01`;
  expect(await app.json('trace', { traceparent })).toBe(traceId);
  await app.printed(new RegExp(`^span .*${traceId}.*status_code":200`, 'm'));
}

/** What each does besides telling its thread. */
const WORK = {
  async Express(app) {
    const cookie = (await app.get('visits')).headers.get('set-cookie').split(';')[0];
    expect((await app.json('visits', { cookie })).visits).toBe(2);
    const body = new FormData();
    body.set('title', 'Notes');
    body.set('file', new Blob([Buffer.alloc(300_000)]), 'notes.bin');
    // A connection that was kept would lead the next visit to the worker that is being retired.
    const headers = { Connection: 'close' };
    const reply = await fetch(`${app.url}upload`, { method: 'POST', headers, body });
    expect(await reply.json()).toEqual({ title: 'Notes', name: 'notes.bin', size: 300_000 });
  },
  async NestJS(app) {
    expect(await app.json('nowhere')).toMatchObject({ statusCode: 404, error: 'Not Found' });
  },
  Fastify: echoesJSON,
  Hono: echoesJSON,
  async 'socket.io'({ url }) {
    const socket = connect(url);
    expect(socket.io.engine.transport.name).toBe('polling');
    await once(socket.io.engine, 'upgrade');
    expect((await socket.emitWithAck('echo', 'hi')).text).toBe('hi');
    socket.close();
  },
  SvelteKit: rendersPage,
  'Next.js': rendersPage,
  'traced Express': continuesTrace,
  'traced Hono': continuesTrace,
};

const HOOKS = {
  NestJS: ['onModuleDestroy', 'beforeApplicationShutdown SIGTERM', 'onApplicationShutdown SIGTERM'],
  Fastify: ['preClose', 'onClose'],
};

/** Asks on several kept connections until `event` is over, and resolves to the threads that answered. */
async function askingThrough({ url }, event) {
  const agent = new Agent({ keepAlive: true });
  const threads = new Set();
  let over = false;
  const ask = async () => {
    const [reply] = await once(get(`${url}thread`, { agent }), 'response');
    expect(reply.statusCode).toBe(200);
    threads.add(await json(reply));
  };
  const keepAsking = async () => {
    while (!over || threads.size < 2) await ask();
  };
  await ask();
  const ended = event().then(() => (over = true));
  await Promise.all([keepAsking(), keepAsking(), keepAsking(), ended]);
  agent.destroy();
  return threads;
}

beforeAll(() => promisify(execFile)(process.execPath, [join(APPS, 'build.js')]), BUILD_MS);

test.each(Object.keys(ENTRIES))('%s works, through a crash, a reload and a quit', async (name) => {
  const app = await start(name, ...(name === 'traced Hono' ? ['--workers', '1'] : []));
  await WORK[name](app);

  const first = await app.json('thread');
  await app.text('crash');
  await app.printed(/being replaced/);
  expect(await app.json('thread')).not.toBe(first);
  await WORK[name](app);

  expect((await askingThrough(app, app.reload)).size).toBe(2);
  await WORK[name](app);

  app.child.kill('SIGTERM');
  expect(await app.exited).toBe(0);
  expect(app.output.match(/"level":[45]0.*/g)).toHaveLength(1);
  const hooks = app.output.match(/(?<=^hook ).*/gm) ?? [];
  const ofOneWorker = HOOKS[name] ?? [];
  expect(hooks.toSorted()).toEqual([...ofOneWorker, ...ofOneWorker, ...ofOneWorker].sort());
  expect([...new Set(hooks)]).toEqual(ofOneWorker);
});

describe('with two workers and --affinity', () => {
  const CLIENTS = Array.from({ length: 8 }, (_, index) => `127.0.0.${index + 1}`);
  const TWO = ['--workers', '2', '--affinity'];

  /** Each visit is on a new connection, and several are open at once. */
  async function visitOften({ url }, localAddress) {
    const visit = async (headers) => {
      const options = { localAddress, headers, agent: false };
      const [reply] = await once(get(`${url}visits`, options), 'response');
      return { cookie: reply.headers['set-cookie']?.[0].split(';')[0], ...(await json(reply)) };
    };
    const { cookie, thread } = await visit();
    for (let visits = 2; visits < 12; visits++) {
      expect(await visit({ cookie })).toMatchObject({ visits, thread });
    }
    return thread;
  }

  async function pollOften({ url }, localAddress) {
    const agent = new Agent({ localAddress });
    const socket = connect(url, { transports: ['polling'], reconnection: false, agent });
    const threads = new Set();
    for (let count = 0; count < 10; count++) {
      threads.add((await socket.timeout(20_000).emitWithAck('echo', '')).thread);
    }
    socket.close();
    expect(threads.size).toBe(1);
    return [...threads][0];
  }

  test.each([
    ['sessions hold', 'Express', visitOften],
    ['long polling holds', 'socket.io', pollOften],
  ])('%s, also after a crash and a reload', async (_, name, use) => {
    const app = await start(name, ...TWO);
    const threads = async () => new Set(await Promise.all(CLIENTS.map((it) => use(app, it))));
    expect((await threads()).size).toBe(2);
    await app.text('crash');
    await app.printed(/being replaced/);
    expect((await threads()).size).toBe(2);
    await app.reload();
    expect((await threads()).size).toBe(2);
  });

  test('the looper example carries broadcasts between workers, also after a reload', async () => {
    const cwd = project({ 'chat.js': readFileSync(join(ROOT, 'examples/socket-io.js')) });
    for (const name of ['socket.io', 'socket.io-adapter'])
      symlinkSync(join(APPS, 'node_modules', name), join(cwd, 'node_modules', name));
    const args = [BIN, 'run', 'chat.js', '--quiet', ...LOOPBACK, ...TWO];
    const app = await serving(launch(process.execPath, args, { cwd }));
    const next = (socket, event) => new Promise((resolve) => socket.once(event, resolve));

    const history = [];
    for (const text of ['before', 'after']) {
      const sockets = CLIENTS.map((localAddress) =>
        connect(app.url, { reconnection: false, agent: new Agent({ localAddress }) }),
      );
      const welcomes = await Promise.all(sockets.map((socket) => next(socket, 'welcome')));
      expect(new Set(welcomes.map(({ thread }) => thread)).size).toBe(2);
      expect(welcomes.map(({ lines }) => lines)).toEqual(sockets.map(() => history));

      const heard = Promise.all(sockets.map((socket) => next(socket, 'said')));
      sockets[0].emit('say', text);
      history.push({ text, thread: welcomes[0].thread });
      expect(await heard).toEqual(sockets.map(() => history.at(-1)));
      await expect.poll(() => sockets[0].emitWithAck('count'), { timeout: 30_000 }).toBe(8);
      for (const socket of sockets) socket.close();
      if (text === 'before') await app.reload();
    }
  });
});
