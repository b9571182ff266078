import assert from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';
import { inParallel } from './tools.js';

const CLIENTS = 32;

/** Read-modify-writes on one looper from two workers, which crash and are reloaded meanwhile. */
export async function looperUpdates({ start, short }) {
  const [updates, rounds] = short ? [10_000, 2] : [100_000, 10];
  const server = await start({ workers: 2, acceptanceCount: 4 * CLIENTS });
  /** Each acknowledged update's number, and the count that it made. */
  const acknowledged = new Map();
  const workers = new Set();
  let sent = 0;
  let isOver = false;

  /** Connections are short, so that a new worker soon gets its share. */
  async function update() {
    while (!isOver) {
      const client = server.open();
      for (let left = 100; left > 0 && !isOver; left--) {
        const number = sent++;
        const reply = await client.ask(`/update/${number}`);
        if (!reply) break;
        assert.equal(reply.status, 200, `An update was answered with ${reply.status}`);
        const [count, worker] = JSON.parse(reply.text);
        acknowledged.set(number, count);
        workers.add(worker);
        if (!reply.keepAlive) break;
      }
      client.close();
    }
  }

  /** Until that many are acknowledged, and there are just two workers, which both take part. */
  async function reach(count) {
    while (acknowledged.size < count) await delay(5);
    const takesPart = ({ id, state }) => state === 'serving' && workers.has(id);
    await server.until((stats) => stats.workers.length === 2 && stats.workers.every(takesPart));
  }

  async function crash() {
    const { restarts } = await server.stats();
    await server.open().ask('/exit');
    await server.until((stats) => stats.restarts > restarts);
  }

  async function disturb() {
    for (let fault = 1; fault <= 2 * rounds; fault++) {
      await reach((fault * updates) / (2 * rounds + 1));
      await (fault % 2 === 1 ? crash() : server.reload());
    }
    await reach(updates);
    isOver = true;
  }

  await Promise.all([inParallel(CLIENTS, CLIENTS, update), disturb()]);
  const { count, applied } = JSON.parse((await server.open().ask('/updates')).text);
  assert.equal(count, applied.length, 'Two updates read the same count');
  assert.equal(new Set(applied).size, count, 'An update was applied twice');
  for (const [number, made] of acknowledged)
    assert.equal(applied[made - 1], number, `The acknowledged update ${number} was lost`);
  const { restarts, failedReloads } = await server.stats();
  assert.deepEqual({ restarts, failedReloads }, { restarts: rounds, failedReloads: 0 });
  assert.equal(workers.size, 2 + 3 * rounds, `${workers.size} workers took part`);
  return (
    `${acknowledged.size} acknowledged updates from ${workers.size} workers, through ${rounds} crashes ` +
    `and ${rounds} reloads, none lost; ${sent - acknowledged.size} had no reply`
  );
}
