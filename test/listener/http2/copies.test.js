import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { HTTPHandler } from 'behttp';
import { expect, test } from 'vitest';
import { cancel, get, HELLO } from '../../support/frames.js';
import { gate } from '../../support/serve.js';
import { until } from '../../support/until.js';
import { serveHttp2 } from './client.js';

const WAIT = { ':path': '/wait' };

/** Each copy answers with its number. /wait does so when `done` is resolved. */
async function serveCopies(options) {
  const seen = { opened: 0, closed: [], signals: [], done: gate() };
  class Numbered extends HTTPHandler {
    ConnectionOpened() {
      this.number = ++seen.opened;
    }
    ConnectionClosed(error) {
      seen.closed.push([this.number, error?.code]);
    }
    MessageReceived(request) {
      seen.signals.push(request.signal);
      const reply = () => request.Reply(200, `${this.number}`);
      if (request.path === '/wait') return seen.done.then(reply);
      reply();
      return request.path !== '/last';
    }
  }
  return { ...(await serveHttp2(new Numbered(), options)), seen };
}

const texts = (client, ...ids) => Promise.all(ids.map(async (id) => (await client.reply(id)).text));

test('a further copy is made only when all are busy, and each is closed once', async () => {
  const { frames, seen, listener } = await serveCopies();
  const client = frames(HELLO + get(1) + get(3) + get(5, WAIT) + get(7, WAIT) + get(9));
  expect(await texts(client, 1, 3, 9)).toEqual(['1', '1', '3']);
  seen.done.resolve();
  expect(await texts(client, 5, 7)).toEqual(['1', '2']);
  await client.send(get(11, WAIT) + get(13, WAIT) + get(15, WAIT)).reply(15);
  expect([seen.opened, seen.closed, listener.Stats().active]).toEqual([3, [], 1]);
  client.socket.end();
  await until(() => seen.closed.length === 3);
  expect(seen.closed).toEqual([1, 2, 3].map((number) => [number, undefined]));
});

test('a reset aborts its request alone, and closes its copy as a lost connection would', async () => {
  const { frames, seen, records } = await serveCopies();
  const client = frames(HELLO + get(1, WAIT) + get(3, WAIT));
  await client.sync();
  await client.send(cancel(1)).sync();
  expect(seen.signals.map(({ aborted }) => aborted)).toEqual([true, false]);
  expect(seen.closed).toEqual([[1, 'BEHTTP_CONNECTION_CLOSED']]);
  seen.done.resolve();
  await client.reply(3);
  expect(await texts(client.send(get(5, WAIT) + get(7, WAIT)), 5, 7)).toEqual(['2', '3']);
  expect([client.stream(1).blocks, records]).toEqual([[], []]);
});

test('a lost connection aborts all its requests', async () => {
  const { frames, seen } = await serveCopies();
  const client = frames(HELLO + get(1, WAIT) + get(3, WAIT));
  await client.sync();
  client.socket.destroy();
  await Promise.all(seen.signals.map((signal) => once(signal, 'abort')));
  expect(seen.closed).toEqual([1, 2].map((number) => [number, 'BEHTTP_CONNECTION_CLOSED']));
  seen.done.resolve();
});

test('a reset stream counts until its handler settles, and the next one waits for that', async () => {
  const { frames, seen } = await serveCopies({ limits: { streams: 1 } });
  const client = frames(HELLO + get(1, WAIT));
  await client.sync();
  await client.send(cancel(1) + get(3) + cancel(3) + get(5)).sync();
  expect(seen.signals).toHaveLength(1);
  seen.done.resolve();
  expect([(await client.reply(5)).status, seen.signals.length]).toEqual([200, 2]);
});

test('one that waits too long is refused after a GOAWAY, so that it is asked again elsewhere', async () => {
  const { frames, seen } = await serveCopies({ limits: { streams: 1 }, timeouts: { head: 500 } });
  const client = frames(HELLO + get(1, WAIT));
  await client.sync();
  expect((await client.send(cancel(1) + get(3)).reply(3)).ended).toBe('REFUSED_STREAM');
  expect(client.all('GOAWAY')).toMatchObject([{ reason: 'NO_ERROR' }]);
  seen.done.resolve();
  await client.answerGoAway();
  await client.closed;
  expect(seen.signals).toHaveLength(1);
});

test('a request that had to wait does not see the async context of the one before it', async () => {
  const storage = new AsyncLocalStorage();
  const done = gate();
  const handler = (request) =>
    request.path === '/'
      ? request.Reply(200, `${storage.getStore()}`)
      : storage.run('secret', () =>
          request.Reply(
            200,
            (async function* () {
              yield await done;
            })(),
          ),
        );
  const client = (await serveHttp2(handler, { limits: { streams: 1 } })).frames(HELLO.slice(0, -9));
  await client.send(get(1, WAIT) + get(3)).sync();
  done.resolve('first');
  expect(await texts(client, 1, 3)).toEqual(['first', 'undefined']);
});

test('false sends GOAWAY, and what the client had sent by then goes to another copy', async () => {
  const { frames } = await serveCopies();
  const client = frames(HELLO + get(1, { ':path': '/last' }));
  await client.answerGoAway(get(3));
  await client.closed;
  expect(await texts(client, 1, 3)).toEqual(['1', '2']);
  expect(client.all('GOAWAY').at(-1)).toMatchObject({ lastId: 3, reason: 'NO_ERROR' });
});
