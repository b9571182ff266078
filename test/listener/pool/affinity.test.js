import { once } from 'node:events';
import { get } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { HTTPHandler, HTTPListener, NodeHandler } from 'behttp';
import { expect, test } from 'vitest';
import { scratch } from '../../support/scratch.js';
import { serve } from '../../support/serve.js';
import { until } from '../../support/until.js';

const APP = `import { threadId } from 'node:worker_threads';
  export default (req, res) => {
    if (req.url === '/exit') process.exit(1);
    if (req.url === '/stick') Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
    res.end(String(threadId));
  };`;
const CLIENTS = Array.from({ length: 8 }, (_, index) => `127.0.0.${index + 1}`);
// Only there does all of 127/8 lead to the machine itself.
const onLinux = test.runIf(process.platform === 'linux');

async function start() {
  const module = join(scratch({ 'app.mjs': APP }), 'app.mjs');
  const server = await serve(new NodeHandler({ module }), { workers: 2, affinity: true });
  async function ask(localAddress, path = '/') {
    const [reply] = await once(get(server.url + path, { localAddress, agent: false }), 'response');
    return text(reply);
  }
  return { ...server, ask, threads: () => Promise.all(CLIENTS.map((client) => ask(client))) };
}

/** Which clients share a worker. */
const groups = (threads) => threads.map((thread) => threads.indexOf(thread));

onLinux('an address keeps to its worker, and then to the one that replaces it', async () => {
  const { ask, threads, listener, logged } = await start();
  const first = await threads();
  expect(new Set(first).size).toBe(2);
  for (let round = 0; round < 3; round++) expect(await threads()).toEqual(first);

  await expect(ask(CLIENTS[0], '/exit')).rejects.toThrow();
  await logged(/being replaced/);
  const second = await threads();
  expect(groups(second)).toEqual(groups(first));
  expect(second.map((thread, at) => thread !== first[at])).toEqual(
    first.map((thread) => thread === first[0]),
  );

  await listener.Reload();
  const third = await threads();
  expect(groups(third)).toEqual(groups(first));
  expect(third.filter((thread) => second.includes(thread))).toEqual([]);
});

onLinux("a stuck worker's clients wait for its successor, and hold up nobody else", async () => {
  const { ask, threads, listener } = await start();
  const first = await threads();
  const other = first.findIndex((thread) => thread !== first[0]);
  ask(CLIENTS[0], '/stick').catch(() => {});
  await until(() => listener.Stats().workers.some(({ responsive }) => !responsive));
  const { accepted } = listener.Stats();
  const waiting = ask(CLIENTS[0]);
  await until(() => listener.Stats().accepted > accepted);
  expect(await ask(CLIENTS[other])).toBe(first[other]);
  await listener.Reload();
  expect(first).not.toContain(await waiting);
});

test.each([
  [{ threadPerConnection: true }, /threadPerConnection/],
  [{ path: 'a.sock' }, /Unix socket/],
])('it is refused with %j, where it could not hold', (options, message) => {
  expect(() => new HTTPListener(new HTTPHandler(), { affinity: true, ...options })).toThrow(
    message,
  );
});
