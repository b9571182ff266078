import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { threadId } from 'node:worker_threads';
import { HTTPError, HTTPTestClient, Looper, Messenger } from 'behttp';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Broken, Front, store } from '../fixtures/loopers.js';
import { scratch } from '../support/scratch.js';
import { recordingLogger, serve } from '../support/serve.js';

const thrownBy = (promise) => promise.then(expect.unreachable, (error) => error);
const newCell = () => new Int32Array(new SharedArrayBuffer(4));

function release(cell) {
  Atomics.store(cell, 0, 1);
  Atomics.notify(cell, 0);
}

async function withListener(workers, options) {
  const { listener, url, ...log } = await serve(new Front(), { workers, ...options });
  return { ...log, get: (path) => fetch(url + path), quit: () => listener.Quit() };
}

function withTestClient(options) {
  const { logger, ...log } = recordingLogger();
  const client = new HTTPTestClient(new Front(), { listener: { logger, ...options } });
  onTestFinished(() => client.Close());
  return { ...log, get: (path) => client.Load(path), quit: () => client.Close() };
}

describe.each([
  ['a worker', (options) => withListener(1, options), false],
  ['workers: 0', (options) => withListener(0, options), true],
  ['HTTPTestClient', withTestClient, true],
])('with %s', (_name, start, isLocal) => {
  test('a looper takes one message at a time, in order, and quits with the listener', async () => {
    const { get, quit } = await start();
    expect(await store.SendMessage('Push', 'first')).toEqual(['started', 'first']);
    expect((await store.SendMessage('Thread')) === threadId).toBe(isLocal);
    const sent = Array.from({ length: 20 }, (_, n) => store.SendMessage(n % 2 ? 'Add' : 'SlowAdd'));
    expect(await Promise.all(sent)).toEqual(sent.map((_, n) => n + 1));
    await Promise.all([get('/send/SlowAdd'), get('/send/SlowAdd'), store.SendMessage('SlowAdd')]);

    const file = join(scratch(), 'last-words');
    store.PostMessage('OnQuit', file);
    store.PostMessage('SlowAdd');
    await quit();
    expect(readFileSync(file, 'utf8')).toBe('quit at 24\n');
    await start();
    expect(await store.SendMessage('Add')).toBe(1);
  });

  test('values and errors cross as clones, and a wrong message fails alone', async () => {
    const { get, logged } = await start();
    const values = [new Map([[1n, new Date(5)]]), undefined, Uint8Array.of(1), null, -0];
    expect(await store.SendMessage('Echo', ...values)).toEqual(values);
    const item = { n: 1 };
    const lists = [store.SendMessage('Push', item), store.SendMessage('Push', 'later')];
    item.n = 2;
    expect((await Promise.all(lists))[0]).toEqual(['started', { n: 1 }]);

    const http = await thrownBy(store.SendMessage('Throw', 'http'));
    expect(http).toBeInstanceOf(HTTPError);
    expect(http).toMatchObject({ status: 409, message: 'Taken', headers: { 'X-Why': 'mine' } });
    expect(http.cause).toEqual(new RangeError('too far'));
    expect(http.stack).toContain('fixtures/loopers.js');
    expect((await get('/send/Throw/http')).status).toBe(409);
    const odd = await thrownBy(store.SendMessage('Throw', 'type'));
    expect([odd.constructor, odd.code, odd.run]).toEqual([TypeError, 'E_ODD', undefined]);
    expect(await thrownBy(store.SendMessage('Throw', 7))).toBe(7);
    expect((await thrownBy(store.SendMessage('Throw', 'trap'))).message).toMatch(/cannot be read/);

    const deep = JSON.parse('['.repeat(1500) + ']'.repeat(1500));
    const unfit = [
      ['Echo', () => {}],
      ['Echo', Symbol()],
      ['Echo', deep],
      ['Unfit'],
      ['Unfit', 'deep'],
    ];
    const hidden = ['ThreadQuitting', 'constructor', 'toString', '__proto__', 'log', 'secret'];
    const wrong = [...hidden, 'callback', 'count', '#list', 'Missing', 5].map((what) => [what]);
    const calls = [['Add'], ...unfit, ...wrong, ['Itself', 'SendMessage'], ['Add']];
    const outcomes = calls.map((call) => store.SendMessage(...call).catch(({ code }) => code));
    expect(await Promise.all(outcomes)).toEqual([
      1,
      ...unfit.map(() => 'BEHTTP_NOT_CLONEABLE'),
      ...wrong.map(() => 'BEHTTP_INVALID_ARGUMENT'),
      'BEHTTP_INVALID_STATE',
      2,
    ]);

    await get('/post/Throw/http');
    store.PostMessage('Throw', 'trap');
    expect(await logged(/Taken/)).toMatchObject({ msg: 'A posted message failed', what: 'Throw' });
    await logged(/cannot be read/);
    store.PostMessage('Echo', () => {});
    expect((await logged(/NOT_CLONEABLE/)).msg).toBe('Posted messages were lost');
    expect(await store.SendMessage('Relay', 'on')).toBe('ON');
    await store.SendMessage('Itself', 'PostMessage');
    await expect.poll(() => store.SendMessage('Add', 0), { timeout: 20_000 }).toBe(12);
  });

  test('a plain record crosses as a clone would', async () => {
    await start();
    const record = { ...JSON.parse('{"__proto__": 1, "n": 2}'), none: undefined, [Symbol()]: 3 };
    const cloned = structuredClone(record);
    const echoed = store.SendMessage('Echo', 'first', record);
    record.n++;
    expect(await echoed).toStrictEqual(['first', cloned]);
    const [one, other] = await store.SendMessage('Echo', record, record);
    expect(one).toBe(other);
    for (const odd of [new Proxy({}, {}), { call() {} }, { name: Symbol() }]) {
      expect((await thrownBy(store.SendMessage('Echo', odd))).code).toBe('BEHTTP_NOT_CLONEABLE');
    }
  });

  test('one that hangs or cannot start is logged, and the next message starts afresh', async () => {
    // In this thread, load holds up the watch as much as the looper.
    const { logged } = await start({ timeouts: { stall: isLocal ? 400 : 1000 } });
    const calls = ['Add', 'Hang', 'Add'].map((what) => store.SendMessage(what).catch((it) => it));
    const [first, hung, behind] = await Promise.all(calls);
    expect([first, hung.code, behind]).toEqual([1, 'BEHTTP_LOOPER_ENDED', hung]);
    expect((await logged(/has ended/)).err.message).toMatch(/Store was stuck .* in Hang\(\)/);
    expect(await store.SendMessage('Add')).toBe(1);

    await expect(new Messenger(Broken).SendMessage('Any')).rejects.toThrow('to start: no disk');
    await logged(/Broken failed to start/);
  });
});

test('past its bounds, a sender is refused at once, and is served again afterwards', async () => {
  const { logged } = await withListener(1);
  const cell = newCell();
  const calls = [store.SendMessage('Block', cell, 0)];
  while (calls.length < 20_000) calls.push(store.SendMessage('Add'));
  const refusal = { code: 'BEHTTP_LOOPER_BUSY', status: 503 };
  expect(await thrownBy(store.SendMessage('Add'))).toMatchObject(refusal);
  store.PostMessage('Add');
  await logged(/LOOPER_BUSY/);
  release(cell);
  expect((await Promise.all(calls)).at(-1)).toBe(19_999);

  const large = 'x'.repeat(33 * 2 ** 20);
  const admitted = store.SendMessage('OnQuit', '', large);
  expect(await thrownBy(store.SendMessage('OnQuit', '', large))).toMatchObject(refusal);
  await expect(store.SendMessage('OnQuit', '', large, large)).rejects.toThrow('more than 67108864');
  await admitted;
  expect(await store.SendMessage('Add')).toBe(20_000);
});

test.each([
  ['results', false],
  ['errors', true],
])('unread %s hold back the messages of their thread, and lose none', async (_name, throws) => {
  await withListener(1);
  await store.SendMessage('Add');
  const cell = newCell();
  const calls = Array.from({ length: 24 }, () =>
    store.SendMessage('Large', cell, 8 * 2 ** 20, throws).then(
      ({ turn }) => turn,
      ({ turn }) => turn,
    ),
  );
  await new Promise(setImmediate);
  // This thread is stuck until the looper has made 64 MiB, and then has time to make more.
  while (Atomics.load(cell, 0) < 8) Atomics.wait(newCell(), 0, 0, 5);
  Atomics.wait(newCell(), 0, 0, 300);
  expect(Atomics.load(cell, 0)).toBe(8);
  expect(await Promise.all(calls)).toEqual(calls.map((_, turn) => turn));
});

test('a quit takes the messages that unread results have held back', async () => {
  const { quit } = await withListener(0);
  const cell = newCell();
  const calls = Array.from({ length: 12 }, () => store.SendMessage('Large', cell, 8 * 2 ** 20));
  await quit();
  expect((await Promise.all(calls)).at(-1).turn).toBe(11);
});

test('a class needs Register only to get a thread of its own', async () => {
  class Inline extends Looper {
    Hello() {
      return 'hello';
    }
  }
  const inline = new Messenger(Inline);
  expect((await thrownBy(inline.SendMessage('Hello'))).code).toBe('BEHTTP_NOT_REGISTERED');
  withTestClient();
  expect(await inline.SendMessage('Hello')).toBe('hello');
  for (const wrong of [Looper, new Inline(), class {}, undefined])
    expect(() => new Messenger(wrong)).toThrow('must be a subclass of Looper');
});
