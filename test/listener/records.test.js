import { Writable } from 'node:stream';
import pino from 'pino';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ODDITIES, Talker } from '../fixtures/talker.js';
import { serve } from '../support/serve.js';
import { until } from '../support/until.js';

const MiB = 2 ** 20;
const upTo = (count) => [...Array(count).keys()];
const json = async (reply) => JSON.parse((await reply).text);

function latched() {
  const latch = new Int32Array(new SharedArrayBuffer(12));
  const release = () => {
    Atomics.store(latch, 0, 1);
    Atomics.notify(latch, 0);
  };
  return {
    talker: new Talker({ latch: latch.buffer }),
    held: () => until(() => Atomics.load(latch, 1) === 1),
    release,
    /** Keeps this thread, which is the listener's, busy until the worker is done. */
    blockListener() {
      release();
      Atomics.wait(latch, 2, 0);
    },
  };
}

function quietStderr() {
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => write.mockRestore());
}

describe('records', () => {
  test('whatever is logged or thrown, it is recorded and the listener goes on', async () => {
    const server = await serve(new Talker(), { workers: 1 });
    const names = Object.keys(ODDITIES);
    for (const name of names) {
      expect((await server.ask(`/logOdd/${name}`)).status).toBe(200);
      await server.logged(new RegExp(`odd ${name}`));
    }
    await server.logged(/\[Too deep\]/);
    await server.logged(/"unloggable":"not this one"/);
    for (const [index, name] of names.entries()) {
      await server.ask(`/throwOdd/${name}`);
      await until(() => server.listener.Stats().restarts === index + 1);
    }
    expect((await server.ask('/')).status).toBe(200);
    expect(server.records.filter(({ msg }) => /being replaced/.test(msg))).toHaveLength(
      names.length,
    );
    expect(server.records.findLast(({ err }) => err).err.message).toBe(`${'x'.repeat(1000)}…`);
    expect(server.listener.Stats().droppedRecords).toBe(0);
  });

  test("an exception that passes the worker's own listener costs only that worker", async () => {
    const server = await serve(new Talker(), { workers: 1 });
    for (const [index, name] of ['deep', 'nameless', 'large', 'cycle'].entries()) {
      await server.ask(`/throwUnheard/${name}`).catch(() => {});
      await until(() => server.listener.Stats().restarts === index + 1);
    }
    expect((await server.ask('/')).status).toBe(200);
    const failures = server.records.filter(({ msg }) => /being replaced/.test(msg));
    expect(failures).toHaveLength(4);
    expect(failures[2].err.message).toMatch(/cannot be read: it has \d+ bytes/);
  });

  test('of all sizes keep their order, many times round the ring', async () => {
    const server = await serve(new Talker(), { workers: 1 });
    const bursts = [
      [3000, 100],
      [2, MiB],
      [3000, 333],
      [40, 50_000],
      [3000, 1],
    ];
    for (const [count, size] of bursts) await server.ask(`/say/log/${count}/${size}`);
    await server.listener.Quit();
    expect(server.records.map(({ line, msg }) => `${line} ${msg.length}`)).toEqual(
      bursts.flatMap(([count, size]) => upTo(count).map((line) => `${line} ${size}`)),
    );
  });

  test("wait for a busy listener's thread up to a bound, and the rest are counted", async () => {
    quietStderr();
    const { talker, held, blockListener } = latched();
    const server = await serve(talker, { workers: 1 });
    const reply = server.ask(`/meanwhile/say/log/30/${MiB}`);
    await held();
    blockListener();
    await reply;
    await server.listener.Quit();
    expect(server.records.map(({ line }) => line)).toEqual([...upTo(16), undefined]);
    expect(server.records.at(-1)).toMatchObject({ msg: 'Log records were dropped', count: 14 });
    expect(server.listener.Stats().droppedRecords).toBe(14);
  });
});

describe("a user's logger", () => {
  const fail = () => {
    throw new Error('logger broke');
  };
  const BROKEN = {
    'throws from its stream': () => pino({}, { write: fail }),
    'throws from everything': () => Object.freeze({ level: 'info', info: fail, child: fail }),
    rejects: () => ({ level: 'info', info: async () => fail(), child: fail }),
    'has a stream that fails': () =>
      pino({}, new Writable({ write: (_line, _encoding, done) => done(new Error('disk')) })),
  };
  const cases = Object.keys(BROKEN).flatMap((name) => [0, 1].map((workers) => [name, workers]));

  test.each(cases)('that %s costs only records (%i workers)', async (name, workers) => {
    quietStderr();
    const server = await serve(new Talker(), { workers, logger: BROKEN[name](), accessLog: true });
    expect((await server.ask('/say/log/2')).status).toBe(200);
    expect((await server.ask('/missing')).status).toBe(500);
    await until(() => server.listener.Stats().droppedRecords > 0);
    expect((await server.ask('/')).status).toBe(200);
    expect(server.listener.Stats().restarts).toBe(0);
  });

  test('that is slow holds up neither new connections nor a quit', async () => {
    quietStderr();
    const pause = new Int32Array(new SharedArrayBuffer(4));
    let written = 0;
    const write = (line) => {
      if (line.includes('"line"')) written++;
      Atomics.wait(pause, 0, 0, 10);
    };
    const server = await serve(new Talker(), { workers: 1, logger: pino({}, { write }) });
    await server.ask('/say/log/10000');
    expect((await server.ask('/')).status).toBe(200);
    await server.listener.Quit({ grace: 100 });
    expect(written).toBeLessThan(10_000);
    expect(written + server.listener.Stats().droppedRecords).toBe(10_000);
  });

  test('whose stream takes nothing is not filled without bound', async () => {
    quietStderr();
    const stream = new Writable({ write() {} });
    const server = await serve(new Talker(), { workers: 1, logger: pino({}, stream) });
    for (let round = 0; round < 20; round++) await server.ask(`/say/log/1/${MiB}`);
    await until(() => server.listener.Stats().droppedRecords >= 4);
    expect(stream.writableLength).toBeLessThan(17 * MiB);
  });

  test('keeps its options and its other methods', async () => {
    const lines = [];
    const stream = new Writable({
      write: (line, _, done) => done(void lines.push(JSON.parse(line))),
    });
    const logger = pino({ redact: ['remoteHost'], base: { app: 'a' } }, stream);
    const handler = function (request) {
      request.Reply(200, { ...this.log.bindings(), debug: this.log.isLevelEnabled('debug') });
    };
    const local = await serve(handler, { logger });
    expect(await json(local.ask('/'))).toEqual({ app: 'a', debug: false });
    const server = await serve(new Talker(), { workers: 1, accessLog: logger });
    await server.ask('/');
    await server.listener.Quit();
    expect(lines).toMatchObject([{ app: 'a', remoteHost: '[Redacted]', msg: 'request' }]);
    expect(server.records).toEqual([]);
  });
});

describe('published messages', () => {
  test('nested too deep fail only their own call', async () => {
    const server = await serve(new Talker(), { workers: 1 });
    const client = await server.open();
    await client.ask('/subscribe/news');
    const kinds = ['array', 'object', 'map', 'set', 'error'];
    for (const kind of kinds) {
      expect(await json(client.ask(`/publishNested/${kind}/1000`))).toBe('sent');
      for (const depth of [1001, 2500, 4000, 6000]) {
        expect(await json(client.ask(`/publishNested/${kind}/${depth}`))).toMatch(
          /^BEHTTP_NOT_CLONEABLE .*more than 1000 deep/,
        );
      }
    }
    await until(async () => (await json(client.ask('/received'))) === kinds.length);
    const deep = JSON.parse(`${'['.repeat(3000)}${']'.repeat(3000)}`);
    expect(() => server.listener.Publish('news', deep)).toThrow(/more than 1000 deep/);
    expect(server.listener.Stats()).toMatchObject({ restarts: 0, droppedMessages: 0 });
  });

  test('that the listener cannot read are dropped and logged', async () => {
    const server = await serve(new Talker(), { workers: 1 });
    expect((await server.ask('/publishChanging')).status).toBe(200);
    await server.logged(/messages are being dropped/);
    expect(server.listener.Stats()).toMatchObject({ restarts: 0, droppedMessages: 1 });
  });

  test.each([
    ['subscribes', ['/subscribe/news'], 8, 32],
    ['subscribes to another topic', ['/subscribe/sport'], 0, 0],
    ['has unsubscribed', ['/subscribe/news', '/unsubscribe'], 0, 0],
  ])('for a stuck worker that %s', async (_, steps, dropped, received) => {
    const { talker, held, release } = latched();
    const server = await serve(talker, { workers: 1 });
    const client = await server.open();
    for (const step of steps) await client.ask(step);
    const reply = client.ask('/hold');
    await held();
    for (let sent = 0; sent < 40; sent++) server.listener.Publish('news', new Uint8Array(MiB));
    expect(server.listener.Stats().droppedMessages).toBe(dropped);
    expect(server.records).toMatchObject(dropped ? [{ level: 40, topic: 'news' }] : []);
    release();
    await reply;
    await until(async () => (await json(client.ask('/received'))) === received);
    server.listener.Publish('news', 'it has caught up');
    expect(server.listener.Stats().droppedMessages).toBe(dropped);
  });

  test("wait for a busy listener's thread up to a bound", async () => {
    const { talker, held, blockListener } = latched();
    const server = await serve(talker, { workers: 1 });
    const reply = server.ask(`/meanwhile/publishMany/40/${MiB}`);
    await held();
    blockListener();
    await reply;
    expect(await server.logged(/messages are being dropped/)).toMatchObject({ total: 8 });
    expect(server.listener.Stats().droppedMessages).toBe(8);
  });
});
