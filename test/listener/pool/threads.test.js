import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { Probe } from '../../fixtures/probe.js';
import { HANDOFFS } from '../../support/handoffs.js';
import { serve } from '../../support/serve.js';
import { until } from '../../support/until.js';
import { open, request } from '../../support/wire.js';

const about = async (asked) => JSON.parse((await asked).text);
const free = (listener) =>
  listener.Stats().workers.filter(({ state, responsive }) => state === 'serving' && responsive);
const descriptors = () => readdirSync('/dev/fd').length;

/** One open connection on each of two workers. */
async function onEach(server) {
  const clients = new Map();
  while (clients.size < 2) {
    const client = await server.open();
    const { threadId } = await about(client.ask());
    if (clients.has(threadId)) client.socket.destroy();
    else clients.set(threadId, Object.assign(client, { threadId }));
  }
  return [...clients.values()];
}

test('auto takes the fastest handoff that this Node has', async () => {
  const { listener } = await serve(new Probe(), { workers: 1 });
  expect(listener.Stats().handoff).toBe(HANDOFFS[0]);
});

test.skipIf(HANDOFFS.includes('transfer'))(
  'a handoff that does not work is a clear error',
  async () => {
    await expect(serve(new Probe(), { workers: 1, handoff: 'transfer' })).rejects.toMatchObject({
      code: 'BEHTTP_HANDOFF_UNAVAILABLE',
    });
  },
);

describe.each(HANDOFFS)('with the %s handoff', (handoff) => {
  const start = (options) => serve(new Probe(), { workers: 2, handoff, ...options });

  test('each connection has its own copy, and both workers serve', async () => {
    const server = await start();
    const [one, other] = await onEach(server);
    await one.ask();
    expect(await about(one.ask())).toMatchObject({
      count: 3,
      remoteHost: '127.0.0.1',
      threadId: one.threadId,
    });
    expect(await about(other.ask())).toMatchObject({
      count: 2,
      peer: { remotePort: other.socket.localPort },
    });
    expect([one.threadId, other.threadId]).not.toContain(0);
    expect(server.listener.Stats()).toMatchObject({ handoff, state: 'running', restarts: 0 });
  });

  test('20 MB go both ways at once, and a half-closed client gets all of them', async () => {
    const body = randomBytes(20_000_000);
    const client = await (await start({ workers: 1 })).open();
    client.socket.end(request('POST /echo', {}, body));
    expect((await client.reply()).bytes.equals(body)).toBe(true);
    await client.ended;
  });

  test('the acceptance count is exact over all workers, and slots come back', async () => {
    const server = await start({ acceptanceCount: 5 });
    const clients = await Promise.all(Array.from({ length: 50 }, server.open));
    const replies = await Promise.all(clients.map((client) => client.ask()));
    const refused = replies.filter(({ status }) => status === 503);
    expect(refused).toHaveLength(45);
    expect(refused[0].headers).toMatchObject({ 'retry-after': '1', connection: 'close' });
    expect(server.listener.Stats()).toMatchObject({
      active: 5,
      accepted: 5,
      refused: 45,
      requests: 5,
    });
    expect(server.records).toMatchObject([{ level: 40, acceptanceCount: 5 }]);

    for (const client of clients) client.socket.destroy();
    await until(() => server.listener.Stats().active === 0);
    expect((await server.ask()).status).toBe(200);
  });

  test("a dead worker is replaced, and the other's connections never notice", async () => {
    const server = await start();
    const [doomed, safe] = await onEach(server);
    await doomed.send(request('/exit')).ended;
    await server.logged(/exited with code 3/);
    expect(await about(safe.ask())).toMatchObject({ count: 2 });
    await until(() => free(server.listener).length === 2);
    expect(server.listener.Stats()).toMatchObject({ restarts: 1, active: 1 });
  });

  test('a connection that comes while no worker is alive waits for one', async () => {
    const server = await start({ workers: 1 });
    await (await server.open()).send(request('/exit')).ended;
    await server.logged(/being replaced/);
    expect((await server.ask()).status).toBe(200);
  });

  test('a stuck worker gets no new connections', async () => {
    const server = await start();
    const [stuck, other] = await onEach(server);
    stuck.send(request('/spin'));
    await server.logged(/spinning/);
    await until(() => !free(server.listener).some(({ id }) => id === stuck.threadId));
    const clients = await Promise.all(Array.from({ length: 8 }, server.open));
    for (const client of clients) expect((await about(client.ask())).threadId).toBe(other.threadId);
  });

  test.each(['/spin', '/spinLater'])(
    'a worker stalled in %s is replaced, and the log names the request',
    async (path) => {
      const server = await start({ workers: 1, acceptanceCount: 1, timeouts: { stall: 1500 } });
      await (await server.open()).send(request(path)).ended;
      const { err } = await server.logged(/BEHTTP_WORKER_STALLED/);
      expect(err.message).toContain(`in GET ${path}.`);
      expect((await server.ask()).status).toBe(200);
    },
  );

  test.each([
    ['/throwLater', /thrown from a timer/],
    ['/rejectLater', /nobody caught this/],
  ])('after %s a worker finishes its other requests and is replaced', async (path, cause) => {
    const server = await start({ workers: 1 });
    const waiting = (await server.open()).send(request('/wait'));
    await server.logged(/waiting/);
    const { threadId } = await about(server.ask(path));
    await server.logged(cause);
    expect((await about(server.ask())).threadId).not.toBe(threadId);
    server.listener.Publish('go');
    expect(await waiting.reply()).toMatchObject({ status: 200, headers: { connection: 'close' } });
    await until(() => server.listener.Stats().workers.length === 1);
    expect(server.listener.Stats()).toMatchObject({ restarts: 1, requests: 3 });
  });

  test('Quit closes a silent connection at once, and lets a request finish', async () => {
    const server = await start();
    const silent = await server.open();
    const busy = (await server.open()).send(request('/wait'));
    await server.logged(/waiting/);
    const quit = server.listener.Quit({ grace: Infinity });
    expect(await silent.ended).toBe('');
    await expect(open(server.port)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
    expect(server.listener.Stats().state).toBe('quitting');
    server.listener.Publish('go');
    expect(await busy.reply()).toMatchObject({ status: 200, headers: { connection: 'close' } });
    await quit;
    expect(server.listener.Stats()).toMatchObject({
      state: 'stopped',
      active: 0,
      workers: [],
      requests: 1,
    });
  });

  test.each(['/wait', '/spin'])('Quit cuts %s when the grace is over', async (path) => {
    const server = await start({ workers: 1 });
    const client = (await server.open()).send(request(path));
    await server.logged(/waiting|spinning/);
    await server.listener.Quit({ grace: 50 });
    expect(await client.ended).toBe('');
  });

  test('with threadPerConnection no two connections share a thread, and threads are reused', async () => {
    const server = await start({ threadPerConnection: true, acceptanceCount: 3 });
    const round = async () => {
      const clients = await Promise.all([server.open(), server.open(), server.open()]);
      const replies = await Promise.all(clients.map((client) => about(client.ask())));
      for (const client of clients) client.socket.destroy();
      await until(() => server.listener.Stats().active === 0);
      return new Set(replies.map(({ threadId }) => threadId));
    };
    expect(server.listener.Stats().workers).toHaveLength(1);
    const threads = await round();
    expect(threads.size).toBe(3);
    expect(await round()).toEqual(threads);
  });

  describe.runIf(existsSync('/dev/fd'))('no descriptor leaks', { timeout: 300_000 }, () => {
    test('over 50 crashes', async () => {
      const server = await start({ workers: 3 });
      await until(() => free(server.listener).length === 3);
      const before = descriptors();
      while (server.listener.Stats().restarts < 50) {
        const client = await server.open();
        await client.send(request('/exit')).ended;
        client.socket.destroy();
      }
      await server.logged(/crash loop/);
      await until(() => free(server.listener).length === 3 && descriptors() <= before);
      expect(server.listener.Stats().active).toBe(0);
    });

    test('over 50 rounds of Run and Quit', async () => {
      const { listener } = await start({ workers: 1 });
      await listener.Quit();
      const before = descriptors();
      for (let round = 0; round < 50; round++) {
        await listener.Run();
        const client = await open(listener.port);
        expect((await client.ask()).status).toBe(200);
        await listener.Quit();
        client.socket.destroy();
      }
      await until(() => descriptors() <= before);
    });
  });
});

test.each([
  ['/fillHeap', /ERR_WORKER_OUT_OF_MEMORY/],
  ['/fillBuffers', /workerMemory/],
])('%s past workerMemory costs only that worker', async (path, cause) => {
  const server = await serve(new Probe(), { workers: 2, workerMemory: 48 * 2 ** 20 });
  const [greedy, other] = await onEach(server);
  greedy.send(request(path));
  await server.logged(cause);
  expect(await about(other.ask())).toMatchObject({ count: 2 });
  expect(server.listener.Stats().restarts).toBe(1);
});

describe('logging', () => {
  test("two workers' long lines all arrive whole before Quit resolves", async () => {
    const server = await serve(new Probe(), { workers: 2 });
    await Promise.all((await onEach(server)).map((client) => client.ask('/logLines')));
    await server.listener.Quit();
    expect(server.records.map(({ msg }) => msg.length)).toEqual(Array(100).fill(20_000));
  });

  test('errors, cycles, children and levels work as in pino', async () => {
    const server = await serve(new Probe(), { workers: 1 });
    await server.ask('/logOddities');
    await server.listener.Quit();
    const err = {
      type: 'RangeError',
      code: 'E',
      message: 'outer: inner',
      stack: expect.stringContaining('probe.js'),
    };
    expect(server.records).toMatchObject([
      { level: 40, msg: 'odd things', part: 'p', err, loop: { big: '1', self: '[Circular]' } },
    ]);
  });

  test('the access log has a record for each request, and for a refused one', async () => {
    const server = await serve(new Probe(), { workers: 1, accessLog: true });
    await server.ask('POST /echo?a', {}, 'four');
    await server.ask('/', { Expect: 'nothing' });
    await server.listener.Quit();
    const served = {
      method: 'POST',
      target: '/echo?a',
      status: 200,
      bytes: 4,
      remoteHost: '127.0.0.1',
      requestId: expect.any(String),
    };
    expect(server.records).toMatchObject([served, { status: 417 }]);
  });
});
