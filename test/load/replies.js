// Replies that are read slowly, or written in many pieces.
import assert from 'node:assert/strict';
import { connect } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { head, MB } from './tools.js';

const SIZE = 20 * MB;
const WRITE_TIMEOUT = 2000;

/** Takes `bytes` ten times a second for three timeouts, and then the rest. Resolves to the total. */
async function readSlowly({ url }, bytes) {
  const socket = connect({ host: '127.0.0.1', port: new URL(url).port }).on('error', () => {});
  const closed = new Promise((resolve) => socket.on('close', resolve));
  socket.write(head(`/large/${SIZE}`, { Connection: 'close' }));
  let total = 0;
  for (let waited = 0; waited < 3 * WRITE_TIMEOUT; waited += 100) {
    await delay(100);
    if (bytes > 0) total += socket.read(bytes)?.length ?? 0;
  }
  socket.on('data', (piece) => (total += piece.length));
  await closed;
  return total;
}

/** 600 kB in each timeout is what 10 kB/s comes to with the default, and frees no room to write. */
export async function slowReader({ start }) {
  if (process.platform !== 'linux') return 'skipped, since only Linux tells what was acknowledged';
  const server = await start({ workers: 1, timeouts: { write: WRITE_TIMEOUT } });
  const [steady, deaf] = await Promise.all([readSlowly(server, 30_000), readSlowly(server, 0)]);
  assert.ok(steady > SIZE, `the steady reader was cut after ${steady} bytes`);
  assert.ok(deaf < SIZE, 'the client that did not read was not cut');
  return 'the steady reader got all, and the one that did not read was cut';
}

export async function manyWrites({ start }) {
  const server = await start({ workers: 1 });
  async function cpuFor(count) {
    const before = await server.settled();
    const response = await fetch(`${server.url}/burst/${count}`);
    assert.equal(await response.text(), 'x'.repeat(300 * count));
    return (await server.stats()).cpu - before.cpu;
  }
  await cpuFor(20_000);
  const growth = (await cpuFor(160_000)) / (await cpuFor(20_000));
  const outcome = `8 times the writes behind filters took ${growth.toFixed(1)} times the CPU`;
  assert.ok(growth < 20, outcome);
  return outcome;
}
