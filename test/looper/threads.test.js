import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import threads, { Worker } from 'node:worker_threads';
import { Messenger } from 'behttp';
import { expect, onTestFinished, test } from 'vitest';
import { Front, Late, store } from '../fixtures/loopers.js';
import { scratch } from '../support/scratch.js';
import { serve } from '../support/serve.js';

async function start(options, handlerOptions) {
  const site = await serve(new Front(handlerOptions), { workers: 1, ...options });
  return { ...site, send: async (what) => JSON.parse((await site.ask(`/send/${what}`)).text) };
}

/** Runs `body` in a thread that is not behttp's, and resolves to what it posts. */
async function inOwnThread(body) {
  const source = `
    import { parentPort } from 'node:worker_threads';
    import { store } from '${new URL('../fixtures/loopers.js', import.meta.url)}';
    ${body}`;
  const worker = new Worker(new URL(`data:text/javascript,${encodeURIComponent(source)}`));
  return (await once(worker, 'message'))[0];
}

test('two workers share one looper, which outlives their crashes and a reload', async () => {
  const { listener, open, ask, send, logged } = await start({ workers: 2 });
  const clients = [];
  const workers = new Set();
  while (workers.size < 2) {
    clients.push(await open());
    workers.add(JSON.parse((await clients.at(-1).ask('/send/Add/0')).text).worker);
  }
  const pair = clients.slice(-2);
  const addTwice = async (client) => [
    await client.ask('/send/SlowAdd'),
    await client.ask('/send/SlowAdd'),
  ];
  const replies = (await Promise.all(pair.map(addTwice))).flat();
  expect(replies.map(({ text }) => JSON.parse(text).result).sort()).toEqual([1, 2, 3, 4]);
  const thread = (await send('Thread')).result;
  expect(listener.Stats().workers.map(({ id }) => id)).not.toContain(thread);
  for (const { socket } of clients) socket.destroy();

  await ask('/exit/Add/10').catch(() => {});
  await logged(/being replaced/);
  await listener.Reload();
  expect((await send('Add')).result).toBe(15);
  expect((await send('Thread')).result).toBe(thread);
});

test('a looper from before any listener serves them all, and quits after the last worker', async () => {
  const file = join(scratch({ words: '' }), 'words');
  await store.SendMessage('OnQuit', file);
  const threadless = await start({ workers: 0 });
  const threaded = await start({}, { postsAtQuit: true });
  expect([(await threadless.send('Add')).result, (await threaded.send('Add')).result]).toEqual([
    1, 2,
  ]);
  await threadless.listener.Quit();
  await threaded.ask('/post/Throw/type');
  await threaded.logged(/E_ODD/);
  expect(readFileSync(file, 'utf8')).toBe('');
  await threaded.listener.Quit();
  expect(readFileSync(file, 'utf8')).toBe('quit at 102\n');
});

test('a looper gets its thread with the first message, and no sooner', async () => {
  const { listener, send } = await start();
  const started = [];
  const note = (worker) => started.push(worker.threadId);
  process.on('worker', note);
  onTestFinished(() => process.off('worker', note));
  await listener.Reload();
  expect(started).toHaveLength(1);
  const { result } = await send('Thread');
  expect(started.slice(1)).toEqual([result]);
});

test('workers reach a looper that began in the main thread', async () => {
  await (await start({ workers: 0 })).send('Add');
  expect((await (await start()).send('Add')).result).toBe(2);
});

test.each([
  ['Exit', /exited with code 3/, {}],
  ['Crash', /crashed: nobody caught this/, {}],
  ['Unheard', /Store crashed/, {}],
  ['Spin', /stuck for 1000 ms \(timeouts.stall\), in Spin/, { stall: 1000 }],
])('after %s, calls in flight reject, and a fresh looper follows', async (what, why, timeouts) => {
  const { ask, send, logged, listener } = await start({ timeouts });
  await send('Add');
  expect((await ask(`/send/${what}`)).status).toBe(500);
  expect((await logged(/A looper has ended/)).err.message).toMatch(why);
  expect((await send('Add')).result).toBe(1);
  expect(listener.Stats().restarts).toBe(0);
});

test('a looper has timeouts.start to become ready', async () => {
  await start();
  // Loopers go by the latest listener, which has no worker to start in so short a time.
  const { logged } = await start({ workers: 0, timeouts: { start: 200 } });
  await expect(new Messenger(Late).SendMessage('Any')).rejects.toMatchObject({
    code: 'BEHTTP_LOOPER_ENDED',
  });
  await logged(/Late was not ready after 200 ms \(timeouts.start\)/);
});

test('a long queue of slow messages is no stall', async () => {
  await start({ timeouts: { stall: 1000 } });
  const cell = new Int32Array(new SharedArrayBuffer(4));
  await Promise.all(Array.from({ length: 15 }, () => store.SendMessage('Block', cell, 0, 100)));
  expect(await store.SendMessage('Add')).toBe(1);
});

test('a looper that does not quit in time is ended', async () => {
  const { listener, logged } = await start();
  await store.SendMessage('OnQuit', 'none');
  await listener.Quit({ grace: 0 });
  await logged(/Store did not quit in time/);
});

test.runIf(threads.postMessageToThread)("the program's own threads reach the looper", async () => {
  await start();
  await store.SendMessage('Add');
  expect(await inOwnThread("parentPort.postMessage(await store.SendMessage('Add'))")).toBe(2);
});

// Each sender keeps within its own bounds. A Blob counts by its size, and is not copied.
test.runIf(threads.postMessageToThread).each([
  ['messages', 6, 18_000, '1'],
  ['bytes', 5, 60, 'blob'],
])('the queue is bounded over all senders, in %s', async (_, senders, count, argument) => {
  await start();
  await store.SendMessage('Add', 0);
  const gate = new BroadcastChannel('gate');
  const waiting = store.SendMessage('Await', 'gate');
  const flood = `
    const blob = new Blob([new Uint8Array(2 ** 20)]);
    const calls = Array.from({ length: ${count} }, () => store.SendMessage('Add', 0, ${argument}));
    for (const call of calls) call.catch(({ code }) => parentPort.postMessage(code));`;
  const floods = Array.from({ length: senders }, () => inOwnThread(flood));
  expect(await Promise.race(floods)).toBe('BEHTTP_LOOPER_BUSY');
  gate.postMessage('open');
  gate.close();
  await waiting;
});
