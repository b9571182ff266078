// Many connections, many requests, and workers that fail among them.
import assert from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';
import { head, inParallel, MB, megabytes, slowestWhile } from './tools.js';

async function openMany(server, count) {
  return inParallel(count, 100, async (index) => {
    const client = server.open();
    await client.check(index);
    return client;
  });
}

async function pipelineRequests(server, count) {
  const batch = 50;
  await inParallel(20, 20, async (lane) => {
    const client = server.open();
    for (let sent = 0; sent < count / 20; sent += batch) {
      const texts = Array.from({ length: batch }, (_, index) => `${lane}-${sent + index}`);
      client.socket.write(texts.map((text) => head(`/say/${text}`)).join(''));
      for (const text of texts) assert.equal((await client.reply())?.text, text);
    }
    client.close();
  });
}

async function churn(server, count) {
  await inParallel(count, 50, async (index) => {
    const client = server.open();
    await client.check(index, { Connection: 'close' });
    await client.closed;
  });
  await server.until(({ active }) => active === 0);
}

export async function keepAlive({ start, short }) {
  const count = 10_000;
  const server = await start({ workers: 2, acceptanceCount: count });
  // V8 grows its young generation once, whatever the connections. That is not their cost.
  await pipelineRequests(server, short ? 200_000 : 400_000);
  await churn(server, 10_000);
  const before = await server.settled();
  const clients = await openMany(server, count);
  const { memory, active, handoff } = await server.settled();
  await inParallel(count, 100, (index) => clients[index].check(`again-${index}`));
  for (const client of clients) client.close();

  const each = (memory - before.memory) / count;
  assert.equal(active, count);
  // A relayed connection is two streams and two message ports.
  assert.ok(each <= (handoff === 'relay' ? 24_000 : 8000), `${each} bytes for each connection`);
  return `${count} connections answered twice, ${(each / 1000).toFixed(1)} KB each`;
}

export async function acceptance({ start, short }) {
  const limit = short ? 50 : 500;
  const server = await start({ workers: 2, acceptanceCount: limit });
  for (let round = 0; round < 3; round++) {
    const clients = Array.from({ length: limit * 10 }, server.open);
    const replies = await Promise.all(clients.map((client, index) => client.ask(`/say/${index}`)));
    assert.equal(replies.filter((reply, index) => reply?.text === `${index}`).length, limit);
    assert.equal(replies.filter((reply) => reply?.status === 503).length, limit * 9);
    for (const client of clients) client.close();
    await server.until(({ active }) => active === 0);
  }
  assert.equal((await server.stats()).peakOpen, limit);
  return `3 bursts of ${limit * 10}: ${limit} served and ${limit * 9} refused each time`;
}

export async function endurance({ start, short }) {
  const [requests, connections] = short ? [200_000, 10_000] : [1_000_000, 100_000];
  // V8 resizes each thread's young generation by tens of megabytes, which would hide or mimic a leak.
  const nodeFlags = ['--min-semi-space-size=4', '--max-semi-space-size=4'];
  const server = await start({ workers: 2, acceptanceCount: 1000, nodeFlags });
  await pipelineRequests(server, 400_000);
  await churn(server, 20_000);
  const before = await server.settled();
  await pipelineRequests(server, requests);
  await churn(server, connections);
  const after = await server.settled();
  const growth = after.memory - before.memory;
  assert.ok(growth < 25 * MB, `memory grew by ${megabytes(growth)}`);
  assert.equal(after.descriptors, before.descriptors);
  return `${requests} requests and ${connections} connections: memory ${megabytes(growth)} up, descriptors level`;
}

export async function killings({ start, short }) {
  const rounds = short ? 3 : 10;
  const server = await start({ workers: 2, acceptanceCount: 1000 });
  const [killed, lost] = [new Set(), []];
  let [going, served, unplaced] = [true, 0, 0];
  const threadOf = async (client) => (await client.ask('/thread'))?.text;

  const work = async () => {
    while (going) {
      const client = server.open();
      const thread = await threadOf(client);
      if (thread === undefined) unplaced++;
      while (going && thread) {
        const text = `${thread}-${served++}`;
        const reply = await client.ask(`/say/${text}`);
        if (!reply) break;
        assert.equal(reply.text, text);
      }
      if (going && thread) lost.push(thread);
      client.close();
    }
  };
  const kill = async () => {
    for (let round = 0; round < rounds; round++) {
      await delay(1000);
      const client = server.open();
      killed.add(await threadOf(client));
      await client.ask('/exit');
    }
    await delay(500);
    going = false;
  };
  await Promise.all([kill(), inParallel(20, 20, work)]);
  await server.until(({ active, workers }) => active === 0 && workers.length === 2);
  assert.deepEqual(
    lost.filter((thread) => !killed.has(thread)),
    [],
  );
  assert.equal((await server.stats()).restarts, rounds);
  // Until its exit is noticed, a dead worker can be handed a connection, which is then its own.
  assert.ok(unplaced <= rounds * 20, `${unplaced} connections got no reply at all`);
  return `${rounds} workers killed, ${served} requests, ${lost.length + unplaced} connections of theirs lost and no other`;
}

export async function spinning({ start }) {
  const server = await start({ workers: 2, acceptanceCount: 1000 });
  await churn(server, 500);
  void server.open().ask('/spin');
  await server.until(({ workers }) => workers.some(({ eventLoopDelay }) => eventLoopDelay > 200));
  const slowest = await slowestWhile(server, delay(2000));
  assert.ok(slowest < 100, `an answer took ${slowest} ms`);
  return `with one of two workers spinning, the slowest new connection took ${slowest.toFixed(0)} ms`;
}
