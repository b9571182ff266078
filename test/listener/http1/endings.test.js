// How replies and connections end where client and handler are out of step.
import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { HTTPHandler } from 'behttp';
import { describe, expect, test } from 'vitest';
import WebSocket from 'ws';
import { Endings } from '../../fixtures/endings.js';
import { HANDOFFS } from '../../support/handoffs.js';
import { serve } from '../../support/serve.js';
import { request } from '../../support/wire.js';

const UPGRADE = { Connection: 'upgrade', Upgrade: 'shout' };
const WEBSOCKET = {
  Connection: 'upgrade',
  Upgrade: 'websocket',
  'Sec-WebSocket-Version': 13,
  'Sec-WebSocket-Key': Buffer.alloc(16).toString('base64'),
};

describe.each([{}, ...HANDOFFS.map((handoff) => ({ workers: 1, handoff }))])('%j', (options) => {
  test('a reset aborts the signal, though much of the body is unread', async () => {
    const { open, logged } = await serve(new Endings(), options);
    const client = await open();
    client.send(request('POST /unread', { 'Content-Length': 1e7 }, Buffer.alloc(400_000)));
    await logged(/waiting/);
    client.socket.resetAndDestroy();
    await logged(/aborted/);
  });

  test('all that an upgraded connection was sent arrives, though the client speaks first', async () => {
    const { open, logged } = await serve(new Endings(), options);
    const client = await open();
    client.socket.pause();
    client.send(request('/shout', UPGRADE));
    await logged(/returned/);
    await new Promise((resolve) => client.socket.write('hello\n', resolve));
    client.socket.resume();
    expect((await client.ended).split('\r\n\r\n')[1]).toHaveLength(2 ** 20);
  });
});

test('a throw after AcceptWebSocket closes the socket', async () => {
  const { port } = await serve((request) => request.AcceptWebSocket() && null.x);
  expect((await once(new WebSocket(`ws://127.0.0.1:${port}`), 'close'))[0]).toBe(1011);
});

test('Quit does not wait for a WebSocket peer that never answers', async () => {
  const { open, listener } = await serve((request) => void request.AcceptWebSocket());
  const client = await open();
  await client.send(request('/', WEBSOCKET)).until('\r\n\r\n');
  await listener.Quit({ grace: Infinity });
  expect(await client.ended).toContain('\x88\x02\x03\xe9');
}, 20_000);

test('the 426 of Upgrade names the protocol', async () => {
  const { ask } = await serve((request) => request.Upgrade({ Upgrade: 'shout' }));
  expect(await ask()).toMatchObject({ status: 426, headers: { upgrade: 'shout' } });
});

test('Close() ends an HTTP/1.0 reply while the handler goes on', async () => {
  const { open } = await serve((request) => {
    const reply = request.BeginReply(200);
    reply.Write('all');
    reply.Close();
    return new Promise(() => {});
  });
  expect(await (await open()).send('GET / HTTP/1.0\r\n\r\n').ended).toMatch(/\r\n\r\nall$/);
});

test.each([
  'HEAD / HTTP/1.1\r\n\r\n',
  'HEAD / HTTP/1.1\r\nHost: a\r\nbad line\r\n\r\n',
  'HEAD / HTTP/1.1\r\nHost: a\r\nContent-Length: 9999999999\r\n\r\n',
  'HEAD / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n',
])('the refusal of %j has no content', async (text) => {
  const { open } = await serve(new HTTPHandler());
  expect(await (await open()).send(text).ended).toMatch(/^HTTP\/1.1 4.*\r\n\r\n$/s);
});

test.each([
  ['HEAD /', /\r\n\r\n$/],
  ['GET /', /busy.\n$/],
])('the 503 of a full listener to %s ends in %s', async (line, ending) => {
  const { open } = await serve((request) => request.Reply(200), { acceptanceCount: 1 });
  await (await open()).ask();
  const text = await (await open()).send(request(line)).ended;
  expect(text).toMatch(/^HTTP\/1.1 503/);
  expect(text).toMatch(ending);
});

test('a 200 to CONNECT has no framing', async () => {
  const { open } = await serve((request) => request.Reply(200));
  const text = await (await open()).send(request('CONNECT a:1')).ended;
  expect(text).toMatch(/^HTTP\/1.1 200/);
  expect(text).not.toMatch(/Transfer-Encoding|Content-Length/);
});

test.each(['run', 'enterWith'])('a pipelined request sees no store of %s', async (how) => {
  const storage = new AsyncLocalStorage();
  const { open } = await serve((request) => {
    if (request.path === '/next') return request.Reply(200, String(storage.getStore()));
    if (how === 'run') return storage.run('ann', () => request.Reply(200, Readable.from(['a'])));
    storage.enterWith('ann');
    request.Reply(200);
  });
  const client = (await open()).send(request('/') + request('/next'));
  await client.reply();
  expect((await client.reply()).text).toBe('undefined');
  expect((await client.ask('/next')).text).toBe('undefined');
  storage.disable();
});

test('a stream that was silent for longer than timeouts.write may write at any moment', async () => {
  const { ask } = await serve(
    async (request) => {
      const reply = request.BeginReply(200);
      reply.Write('a');
      await new Promise((resolve) => setTimeout(resolve, 150));
      await new Promise((resolve) => setImmediate(resolve));
      // Holding the thread up makes a sweep fall between the next write and its leaving.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);
      await new Promise((resolve) => setImmediate(resolve));
      reply.Write('b');
      // Returning would flush it at once.
      await new Promise((resolve) => setImmediate(resolve));
    },
    { timeouts: { write: 60 } },
  );
  expect((await ask()).text).toBe('ab');
});

test('what one turn writes leaves as one chunk', async () => {
  const { open } = await serve(async (request) => {
    const reply = request.BeginReply(200);
    for (const text of ['a', 'é', Buffer.from('c')]) reply.Write(text);
    await reply.Flush();
    reply.Write('d');
  });
  const client = await open();
  await client.ask();
  expect(client.received).toMatch(/\r\n\r\n4\r\na\xc3\xa9c\r\n1\r\nd\r\n0\r\n\r\n$/);
});
