// A frame that one stream waits for can be queued behind another stream's data.
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import {
  ACK,
  data,
  END_STREAM,
  get,
  HELLO,
  initialWindow,
  ping,
  post,
  widen,
} from '../../support/frames.js';
import { gate } from '../../support/serve.js';
import { serveHttp2 } from './client.js';

const WIDE_OPEN = initialWindow(2 ** 30) + widen(0, 2 ** 30);
const FIRST_WINDOW = data(3, 'x'.repeat(13_107)).repeat(5);

const count = async (request) => request.Reply(200, (await request.Bytes()).length);

/** Does what any client does when it reads a PING. */
function answerPings(client) {
  let answered = 0;
  const answer = () => {
    const pings = client.all('PING').filter(({ flags }) => flags !== ACK);
    for (const { text } of pings.slice(answered)) client.send(ping(text, ACK));
    answered = pings.length;
  };
  client.socket.on('data', answer);
  answer();
}

describe('an upload behind a download', () => {
  async function start(timeouts, size) {
    const sent = gate();
    const { frames } = await serveHttp2(
      async (request) => {
        if (request.method === 'POST') return count(request);
        request.Reply(200, Buffer.alloc(size));
        setImmediate(sent.resolve);
      },
      { timeouts },
    );
    const client = frames(HELLO + WIDE_OPEN + get(1));
    client.socket.pause();
    await sent;
    return client.send(post(3) + FIRST_WINDOW);
  }

  test.each([
    ["the system's buffer", 500_000],
    ['our own', 12_000_000],
  ])('is not timed while its window waits in %s', async (_name, size) => {
    const client = await start({ body: 500 }, size);
    await delay(1300);
    client.socket.resume();
    await client.until(() => client.all('WINDOW_UPDATE').some(({ id }) => id === 3));
    client.send(data(3, 'x', END_STREAM));
    expect(await client.reply(3)).toMatchObject({ status: 200, text: '65536' });
  });

  test('gets its 408 once the client has caught up', async () => {
    const client = await start({ body: 200, write: 600_000 }, 500_000);
    answerPings(client);
    client.socket.resume();
    expect((await client.reply(3)).status).toBe(408);
  });

  test('gets its 408 from a client that never shows that it has', async () => {
    const client = await start({ body: 200, write: 500 }, 1000);
    client.socket.resume();
    expect((await client.reply(3)).status).toBe(408);
  });
});

describe('a download behind an upload', () => {
  async function start(write) {
    const { frames } = await serveHttp2(
      (request) => (request.method === 'POST' ? count(request) : request.Reply(200, 'hello')),
      { timeouts: { write } },
    );
    return frames(HELLO + initialWindow(0) + get(1) + post(3));
  }

  async function trickle(client, goesOn) {
    while (goesOn()) await delay(20, client.send(data(3, 'x')));
  }

  test('is not cut while its window may be on the way', async () => {
    const client = await start(700);
    const until = performance.now() + 1500;
    await trickle(client, () => performance.now() < until);
    expect(await client.send(widen(1, 5)).reply(1)).toMatchObject({ text: 'hello', ended: true });
  });

  test('is cut once the client has shown that none is', async () => {
    const client = await start(400);
    answerPings(client);
    await trickle(client, () => !client.stream(1).ended);
    expect(client.stream(1).ended).toBe('CANCEL');
  });
});
