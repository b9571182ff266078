import { MetricsHandler, MountHandler } from 'behttp';
import { describe, expect, test } from 'vitest';
import { MAX_WAITING, WaitingLine } from '../../../src/listener/pool/waiting-line.ts';
import { Faults } from '../../fixtures/faults.js';
import { HANDOFFS } from '../../support/handoffs.js';
import { serve } from '../../support/serve.js';
import { until } from '../../support/until.js';
import { request } from '../../support/wire.js';

const threadOf = async (asked) => JSON.parse((await asked).text).threadId;
const many = (length, make) => Promise.all(Array.from({ length }, make));

async function start(options) {
  const flag = new Int32Array(new SharedArrayBuffer(4));
  const server = await serve(new Faults({ flag }), { workers: 1, ...options });
  const stats = () => server.listener.Stats();
  return Object.assign(server, {
    stats,
    draining: () => stats().workers.filter(({ state }) => state === 'draining').length,
    /** Holds up the one worker, with whatever `before` asks for first. Resolves to its release. */
    async block(before = '') {
      (await server.open()).send(before + request('/block'));
      await server.logged(/blocking/);
      await until(() => !stats().workers[0].responsive);
      return () => Atomics.store(flag, 0, 1) && Atomics.notify(flag, 0);
    },
  });
}

describe('a busy worker', () => {
  test('is not taken for stuck while it finishes requests, and is given new connections', async () => {
    const server = await start({ acceptanceCount: 100, timeouts: { stall: 1000 } });
    const clients = await many(25, server.open);
    await Promise.all(clients.map((client) => client.ask()));
    // All in one turn of its loop, which so lasts far longer than timeouts.stall.
    const release = await server.block();
    const replies = Promise.all(clients.map((client) => client.ask('/work')));
    release();
    await until(() => server.stats().requests > 30);
    const late = server.ask();
    await until(() => server.stats().workers[0].active === 27);
    expect(server.stats().requests).toBeLessThan(51);
    expect((await replies).map(({ status }) => status)).toEqual(Array(25).fill(200));
    expect((await late).status).toBe(200);
    expect(server.stats()).toMatchObject({ restarts: 0, lost: 0 });
  });

  test('is not taken for stuck while it serves upgraded connections', async () => {
    const server = await start({ timeouts: { stall: 1000 } });
    const upgrade = request('/takeAndWork', { Connection: 'upgrade', Upgrade: 'echo' });
    const clients = await many(20, async () => (await server.open()).send(upgrade));
    await Promise.all(clients.map((client) => client.until('ready')));
    await Promise.all(clients.map((client) => client.send('done').until('done')));
    expect(server.stats().restarts).toBe(0);
  });

  test.each(HANDOFFS)('takes many connections in one turn, by %s', async (handoff) => {
    const server = await start({ handoff, acceptanceCount: 1000 });
    const release = await server.block(request('/slowTurns'));
    const clients = await many(250, server.open);
    await until(() => server.stats().accepted === 251);
    release();
    await Promise.all(clients.map((client) => client.ask()));
    expect(Number((await server.ask('/mostInOneTurn')).text)).toBeGreaterThan(32);
  });
});

describe('waiting connections', () => {
  test('are refused once they have waited too long', async () => {
    const refused = [];
    const usher = { place: () => false, refuse: (each) => refused.push(each), needWorkers() {} };
    new WaitingLine(usher, 5).join('late');
    expect(await until(() => refused[0])).toBe('late');
  });

  test('are bounded, and the newest is refused', () => {
    const refused = [];
    const usher = { place: () => false, refuse: (each) => refused.push(each), needWorkers() {} };
    const line = new WaitingLine(usher, Infinity);
    for (let count = 0; count <= MAX_WAITING; count++) line.join(count);
    expect([line.length, refused]).toEqual([16_384, [16_384]]);
    line.refuseAll();
  });

  test('get 503 when a Quit runs out of grace, which is logged', async () => {
    const server = await start();
    await server.block();
    const waiting = (await server.open()).ask();
    await until(() => server.stats().accepted === 2);
    await server.listener.Quit({ grace: 20 });
    expect((await waiting).status).toBe(503);
    await server.logged(/no worker is free/);
    expect(server.stats()).toMatchObject({ refused: 1, lost: 1 });
  });

  test('each get a thread of their own in a Quit, with threadPerConnection', async () => {
    const server = await start({ threadPerConnection: true });
    const clients = await many(4, async () => (await server.open()).send(request('/wait')));
    await until(() => server.stats().accepted === 4);
    const quit = server.listener.Quit({ grace: Infinity });
    await until(() => server.records.filter(({ msg }) => msg === 'waiting').length === 4);
    server.listener.Publish('go');
    const threads = await Promise.all(clients.map((client) => threadOf(client.reply())));
    expect(new Set(threads).size).toBe(4);
    await quit;
  });
});

describe('draining workers', () => {
  test('of those that failed only four are kept, and the oldest is cut', async () => {
    const server = await start();
    const clients = [];
    for (let count = 1; count <= 6; count++) {
      clients.push((await server.open()).send(request('/rejectAndWait')));
      await until(() => server.stats().restarts === count);
    }
    await Promise.all([clients[0].ended, clients[1].ended, server.logged(/Too many failed/)]);
    await until(() => server.draining() === 4);
    server.listener.Publish('go');
    for (const client of clients.slice(2)) expect((await client.reply()).status).toBe(200);
    expect(server.stats().lost).toBe(2);
  });

  test('a reload waits while four generations drain, and cuts nothing', async () => {
    const server = await start();
    const clients = [];
    for (let count = 1; count <= 4; count++) {
      clients.push((await server.open()).send(request('/wait')));
      await until(() => server.records.length === count);
      await server.listener.Reload();
    }
    const reloaded = server.listener.Reload();
    await server.ask();
    expect(server.stats().workers).toHaveLength(5);
    server.listener.Publish('go');
    for (const client of clients) expect((await client.reply()).status).toBe(200);
    await reloaded;
    expect(server.stats().lost).toBe(0);
  });
});

describe('a further Quit', () => {
  test.each([{ grace: Infinity }, { grace: Infinity, notice: 1_000_000 }])(
    'with no grace hurries one with %o',
    async (options) => {
      const server = await start();
      const client = (await server.open()).send(request('/wait'));
      await server.logged(/waiting/);
      const first = server.listener.Quit(options);
      await Promise.all([server.listener.Quit({ grace: 0 }), first]);
      expect(await client.ended).toBe('');
    },
  );

  test('with no options only waits, and one with a longer grace puts nothing off', async () => {
    const server = await start();
    void server.listener.Quit({ notice: 1_000_000 });
    void server.listener.Quit();
    const client = (await server.open()).send(request('/wait'));
    await server.logged(/waiting/);
    void server.listener.Quit({ grace: 20 });
    await server.listener.Quit({ grace: Infinity });
    expect(await client.ended).toBe('');
  });
});

test('lost connections and failed reloads are logged, counted and in the metrics', async () => {
  const template = new MountHandler({ '/metrics': new MetricsHandler(), '/': new Faults() });
  const server = await serve(template, { workers: 1 });
  await (await server.open()).ask();
  (await server.open()).send(request('/exit'));
  expect(await server.logged(/were lost/)).toMatchObject({ level: 40, lost: 2 });
  await expect(server.listener.Reload(new Faults({ uncloneable() {} }))).rejects.toThrow();
  expect((await server.logged(/reload failed/)).err.code).toBe('BEHTTP_NOT_CLONEABLE');
  expect(server.listener.Stats()).toMatchObject({ lost: 2, failedReloads: 1 });
  const { text } = await server.ask('/metrics');
  expect(text).toContain('\nbehttp_connections_lost_total 2\n');
  expect(text).toContain('\nbehttp_reloads_failed_total 1\n');
});
