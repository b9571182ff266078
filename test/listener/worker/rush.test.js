import { performance } from 'node:perf_hooks';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Hurried } from '../../fixtures/hurried.js';
import { serve } from '../../support/serve.js';
import { request } from '../../support/wire.js';

/** Has a worker find a client for each of `texts` in one turn, after `before` quick requests. */
async function inOneTurn(texts, before = 40) {
  const flags = new Int32Array(new SharedArrayBuffer(8));
  const raise = (flag) => Atomics.store(flags, flag, 1) && Atomics.notify(flags, flag);
  const { open, logged } = await serve(new Hurried({ flags }), { workers: 1 });
  onTestFinished(() => raise(1));
  const [first, ...clients] = await Promise.all([open(), ...texts.map(open)]);
  for (const client of clients) await client.ask('/takes/5');
  for (let count = 0; count < before; count++) await first.ask('/quick');
  first.send(request('/block/0'));
  await logged(/blocking 0/);
  for (const [at, text] of texts.entries()) {
    await new Promise((sent) => clients[at].socket.write(text, sent));
  }
  raise(0);
  return { clients, logged, release: () => raise(1) };
}

/** Makes a rush of any run of requests to a listener in this thread. */
function stopClock() {
  const now = performance.now();
  const clock = vi.spyOn(performance, 'now').mockReturnValue(now);
  onTestFinished(() => clock.mockRestore());
}

const BLOCK = request('/block/1');
const textOf = async (client) => (await client.reply()).text;

test('in a rush, replies wait for the others of their turn', async () => {
  const { clients, logged, release } = await inOneTurn([request('/quick'), BLOCK]);
  const sofar = clients[0].received;
  await logged(/blocking 1/);
  await new Promise(setImmediate);
  expect(clients[0].received).toBe(sofar);
  release();
  expect(await Promise.all(clients.map(textOf))).toEqual(['quick', 'block']);
});

describe('a handler that is stuck does not keep back', () => {
  test.each([
    ['a reply outside a rush', [request('/quick')], 0],
    ['the reply to a change', [request('POST /quick')]],
    ['a change with a GET behind it', [request('DELETE /quick') + request('/quick')]],
    ['a reply that closes', [request('/quick', { Connection: 'close' })]],
    ['a reply from before a slow request', [request('/quick'), request('/takes/3')]],
    ['a reply that has waited long', [request('/quick'), ...Array(12).fill(request('/takes/0.1'))]],
  ])('%s', async (_, texts, before) => {
    const { clients } = await inOneTurn([...texts, BLOCK], before);
    expect(await textOf(clients[0])).toBe('quick');
  });
});

test('bytes leave before the next handler can change them', async () => {
  const { clients } = await inOneTurn([request('/fill/a'), request('/fill/b')]);
  expect(await Promise.all(clients.map(textOf))).toEqual(['a'.repeat(4096), 'b'.repeat(4096)]);
});

test('replies that wait leave when their thread exits', async () => {
  const { clients } = await inOneTurn([request('/quick'), request('/exit')]);
  expect(await Promise.all(clients.map(textOf))).toEqual(['quick', 'exit']);
});

test("an application's test with fake timers gets its replies", async () => {
  const client = await (await serve((request) => request.Reply(200, 'quick'))).open();
  stopClock();
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  for (let count = 0; count < 40; count++) expect((await client.ask()).text).toBe('quick');
});

test('replies that wait leave before a quit cuts their connections', async () => {
  const { open } = await serve((request) => {
    request.Reply(200, 'quick');
    if (request.path === '/cut')
      process.nextTick(() => request.exchange.server.obey({ type: 'cut' }));
  });
  const client = await open();
  stopClock();
  for (let count = 0; count < 40; count++) await client.ask();
  expect((await client.ask('/cut')).text).toBe('quick');
});
