import { describe, expect, test } from 'vitest';
import { WhoAmI } from '../../fixtures/whoami.js';
import { frame, get, HELLO, initialWindow, ping, widen } from '../../support/frames.js';
import { HANDOFFS } from '../../support/handoffs.js';
import { gate } from '../../support/serve.js';
import { serveHttp2 } from './client.js';

const hello = (request) => request.Reply(200, 'hello');

/** Writes until Flush rejects, and resolves `stopped` to why. */
const endless = (stopped) => async (request) => {
  const reply = request.BeginReply(200);
  try {
    while (reply.Write(Buffer.alloc(65_536))) await reply.Flush();
  } finally {
    stopped.resolve(request.signal.reason.cause);
  }
};

describe('a quit', () => {
  test('finishes requests, also those that cross its GOAWAY, and ends event streams', async () => {
    const done = gate();
    const { frames, listener } = await serveHttp2(async (request) => {
      if (request.path === '/events') await request.BeginEvents().closed;
      else request.Reply(200, await done);
    });
    const client = frames(HELLO + get(1) + get(3, { ':path': '/events' }));
    await client.sync();
    const quit = listener.Quit();
    await client.answerGoAway(get(5));
    expect((await client.reply(3)).ended).toBe(true);
    expect((await client.send(get(7)).reply(7)).ended).toBe('REFUSED_STREAM');
    done.resolve('whole');
    await Promise.all([quit, client.closed]);
    expect([1, 5].map((id) => client.stream(id).text)).toEqual(['whole', 'whole']);
  });

  test('waits for a reply that the window holds back', async () => {
    const { frames, listener } = await serveHttp2(hello);
    const client = frames(HELLO + initialWindow(1) + get(1));
    await client.sync();
    const quit = listener.Quit();
    await client.answerGoAway();
    await client.sync();
    expect((await client.send(widen(1, 9)).reply(1)).text).toBe('hello');
    await quit;
  });

  test('does not wait out its grace for a client that never answers', async () => {
    const { frames, listener } = await serveHttp2(hello);
    const client = frames(HELLO + get(1));
    await client.reply(1);
    client.socket.pause();
    await listener.Quit({ grace: 600_000 });
    client.socket.resume();
    await client.closed;
    expect(client.all('GOAWAY').at(-1)).toMatchObject({ lastId: 1, reason: 'NO_ERROR' });
  });
});

test.each(HANDOFFS)('a reload loses no request of a busy client, with %s', async (handoff) => {
  const { frames, listener } = await serveHttp2(new WhoAmI(), { workers: 1, handoff });
  const client = frames();
  const reloaded = client.sync().then(() => listener.Reload());
  let id = 1;
  for (; client.all('GOAWAY').length === 0; id += 2) {
    expect((await client.send(get(id)).reply(id)).status).toBe(200);
  }
  await client.answerGoAway(get(id));
  await Promise.all([client.closed, reloaded]);
  expect(client.stream(id)).toMatchObject({ status: 200, ended: true });
  expect((await frames(HELLO + get(1)).reply(1)).status).toBe(200);
});

describe('a connection is ended', () => {
  test('when it is idle, though it pings', async () => {
    const { frames } = await serveHttp2(hello, { timeouts: { idle: 500 } });
    const client = frames(HELLO + get(1));
    while (client.all('GOAWAY').length === 0)
      await client.sync().then(() => new Promise((done) => setTimeout(done, 20)));
    await client.answerGoAway();
    await client.closed;
  });

  test.each([
    ['a frame', get(1).slice(0, -1)],
    ['a block', frame('HEADERS', 0, 1)],
  ])('when %s of its head never ends', async (_name, text) => {
    const client = (await serveHttp2(hello, { timeouts: { head: 500 } })).frames(HELLO + text);
    await client.closed;
    expect(client.frames.at(-1).text).toContain('timeouts.head');
  });

  test.each([
    ["a stream's", initialWindow(0)],
    ["the connection's", initialWindow(2 ** 30)],
  ])('when %s window stays shut', async (_name, settings) => {
    const stopped = gate();
    const { frames } = await serveHttp2(endless(stopped), { timeouts: { write: 200 } });
    const client = frames(HELLO + settings + get(1));
    expect((await client.reply(1)).ended).toBe('CANCEL');
    await client.answerGoAway();
    await client.closed;
    expect((await stopped).code).toBe('BEHTTP_TIMEOUT');
  });

  test('when it is never read', async () => {
    const stopped = gate();
    const { frames } = await serveHttp2(endless(stopped), { timeouts: { write: 200 } });
    frames(HELLO + initialWindow(2 ** 30) + widen(0, 2 ** 30) + get(1)).socket.pause();
    expect((await stopped).code).toBe('BEHTTP_TIMEOUT');
  });

  test('by a flood, which is logged and leaves other connections alone', async () => {
    const { frames, logged } = await serveHttp2(hello, { accessLog: true });
    const [calm, flooding] = [frames(), frames(HELLO + ping().repeat(20_000))];
    await flooding.closed;
    expect(flooding.frames.at(-1)).toMatchObject({ type: 'GOAWAY', reason: 'ENHANCE_YOUR_CALM' });
    expect(flooding.frames.length).toBeLessThan(1010);
    await logged(/too many frames/);
    expect((await calm.send(get(1)).reply(1)).text).toBe('hello');
  });
});
