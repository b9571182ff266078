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
  let [sent, faults] = [0, 0];

  async function update() {
    while (acknowledged.size < updates || faults < 2 * rounds) {
      const client = server.open();
      for (let open = true; open && (acknowledged.size < updates || faults < 2 * rounds); ) {
        const number = sent++;
        const reply = await client.ask(`/update/${number}`);
        open = reply?.keepAlive;
        if (!reply) break;
        assert.equal(reply.status, 200, `An update was answered with ${reply.status}`);
        const [count, worker] = JSON.parse(reply.text);
        acknowledged.set(number, count);
        workers.add(worker);
      }
      client.close();
    }
  }

  async function crash() {
    const { restarts } = await server.stats();
    // A worker that a reload has replaced is not started again, so its crash does not count.
    await server.until(({ workers }) => workers.length === 2);
    await server.open().ask('/exit');
    await server.until(
      (stats) =>
        stats.restarts > restarts && stats.workers.every(({ state }) => state === 'serving'),
    );
  }

  async function disturb() {
    for (; faults < 2 * rounds; faults++) {
      while (acknowledged.size < ((faults + 0.5) * updates) / (2 * rounds)) await delay(5);
      await (faults % 2 === 0 ? crash() : server.reload());
    }
  }

  await Promise.all([inParallel(CLIENTS, CLIENTS, update), disturb()]);
  const { count, applied } = JSON.parse((await server.open().ask('/updates')).text);
  assert.equal(count, applied.length, 'Two updates read the same count');
  assert.equal(new Set(applied).size, count, 'An update was applied twice');
  for (const [number, made] of acknowledged)
    assert.equal(applied[made - 1], number, `The acknowledged update ${number} was lost`);
  const { restarts, failedReloads } = await server.stats();
  assert.deepEqual({ restarts, failedReloads }, { restarts: rounds, failedReloads: 0 });
  assert.ok(workers.size > 2 * rounds, `Only ${workers.size} workers took part`);
  return (
    `${acknowledged.size} acknowledged updates from ${workers.size} workers, through ${rounds} crashes ` +
    `and ${rounds} reloads, none lost; ${sent - acknowledged.size} had no reply`
  );
}
