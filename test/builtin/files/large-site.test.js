// Sites that do not fit the cache, whose files are known apart from their bytes.
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { gzipSync } from 'node:zlib';
import { FileHandler } from 'behttp';
import { describe, expect, onTestFinished, test } from 'vitest';
import { BLOCKING, DELAY, LONGEST_RUN, POOLED } from '../../fixtures/watched-disk.js';
import { scratch } from '../../support/scratch.js';
import { serve } from '../../support/serve.js';
import { until } from '../../support/until.js';
import { open, request } from '../../support/wire.js';
import { ageFiles, site } from './site.js';

const NAMES = Array.from({ length: 100 }, (_, at) => `d${at % 4}/${at}.bin`);
const contentOf = (name) => name.padEnd(4000, '.');

async function watched(options) {
  const root = scratch(Object.fromEntries(NAMES.map((name) => [name, contentOf(name)])));
  const counts = new Int32Array(new SharedArrayBuffer(16));
  const workerData = { counts, options: { root, ...options } };
  const worker = new Worker(new URL('../../fixtures/watched-disk.js', import.meta.url), {
    workerData,
  });
  onTestFinished(() => worker.terminate());
  const [port] = await once(worker, 'message');
  async function fetchAll(names) {
    const client = await open(port);
    for (const name of names) expect((await client.ask(`/${name}`)).text).toBe(contentOf(name));
  }
  /** How many calls one request for the file takes. */
  async function callsFor(name) {
    const before = counts[BLOCKING] + counts[POOLED];
    await fetchAll([name]);
    return counts[BLOCKING] + counts[POOLED] - before;
  }
  return { port, counts, fetchAll, callsFor };
}

test('a known file takes four calls, and none once it is in demand', async () => {
  const { fetchAll, callsFor } = await watched({ cacheBytes: 20_000 });
  await fetchAll(NAMES);
  // Now and then a request also has to look at its folder.
  let at = 10;
  await until(async () => (await callsFor(NAMES[at++ % NAMES.length])) === 4);
  await until(async () => (await callsFor(NAMES[9])) === 0);
});

test.each(['for the first time', 'again'])(
  'a slow disk is not waited for: read %s',
  async (when) => {
    const { port, counts, fetchAll } = await watched({ cacheBytes: 0, listing: true });
    if (when === 'again') await fetchAll(NAMES);
    counts.fill(0);
    counts[DELAY] = 10;
    await Promise.all([
      ...Array.from({ length: 50 }, (_, at) => fetchAll(NAMES.slice(at * 2, at * 2 + 2))),
      open(port).then(async (client) =>
        expect((await client.ask('/d0/')).text).toContain('96.bin'),
      ),
    ]);
    expect(counts[LONGEST_RUN]).toBeLessThanOrEqual(7);
    expect(counts[POOLED]).toBeGreaterThan(counts[BLOCKING] * 4);

    counts[DELAY] = 0;
    await until(async () => {
      const pooled = counts[POOLED];
      await fetchAll([NAMES[0]]);
      return counts[POOLED] === pooled;
    });
  },
);

test.runIf(process.platform === 'linux')(
  'a listing leaves out a name whose path is too long for the system',
  async () => {
    const server = await site({}, { listing: true });
    let deep = server.root;
    while (deep.length < 3900) deep = join(deep, 'd'.repeat(100));
    fs.mkdirSync(deep, { recursive: true });
    fs.symlinkSync(deep, join(server.root, 'near'));
    const names = ['short', 'l'.repeat(250)].map((name) => join(server.root, 'near', name));
    for (const name of names) fs.writeFileSync(name, '');
    const reply = await server.ask('/near/', { Accept: 'application/json' });
    for (const name of names) fs.rmSync(name);
    expect(JSON.parse(reply.text).map(({ name }) => name)).toEqual(['short']);
  },
);

describe.each([
  ['in the cache', undefined],
  ['only known', 0],
])('a file that has long been there and is %s', (_, cacheBytes) => {
  test('shows every kind of change', async () => {
    const now = ageFiles();
    const outside = scratch({ 'elsewhere.txt': 'secret' });
    const changes = {
      edited: ['new', (path) => fs.writeFileSync(path, 'new')],
      grown: ['old+', (path) => fs.appendFileSync(path, '+')],
      deleted: [404, (path) => fs.rmSync(path)],
      packed: ['gzip', (path) => fs.writeFileSync(`${path}.gz`, gzipSync('old'))],
      linkedOut: [
        404,
        (path) => {
          fs.rmSync(path);
          fs.symlinkSync(join(outside, 'elsewhere.txt'), path);
        },
      ],
      movedOut: [
        404,
        (path) => {
          fs.renameSync(join(path, '..'), join(outside, 'moved'));
          fs.symlinkSync(join(outside, 'moved'), join(path, '..'));
        },
      ],
    };
    const kinds = Object.keys(changes);
    const files = Object.fromEntries(kinds.map((kind) => [`${kind}/a.txt`, 'old']));
    const server = await site(files, { cacheBytes });
    const seen = async (kind) => {
      const reply = await server.ask(`/${kind}/a.txt`, { 'Accept-Encoding': 'gzip' });
      return reply.status === 200
        ? (reply.headers['content-encoding'] ?? reply.text)
        : reply.status;
    };
    // The system's clock must have moved on, or the changes would get the old times.
    const made = now();
    await until(() => now() > made + 20);
    for (const kind of [...kinds, ...kinds]) expect(await seen(kind)).toBe('old');
    for (const kind of kinds) changes[kind][1](join(server.root, kind, 'a.txt'));
    for (const kind of kinds) {
      await expect.poll(() => seen(kind), { timeout: 9000, message: kind }).toBe(changes[kind][0]);
    }
  });
});

describe('a buffer that one reply was read into', () => {
  const bulky = (name) => name.padEnd(30_000, name);
  function uncached() {
    ageFiles();
    const root = scratch(Object.fromEntries(NAMES.map((name) => [name, bulky(name)])));
    return new FileHandler({ root, cacheBytes: 0 });
  }
  async function fetchAll(server) {
    const client = await server.open();
    for (const name of NAMES)
      expect((await client.ask(`/${name}`)).text === bulky(name)).toBe(true);
  }

  test('is not used again while a slow client has yet to get it', async () => {
    const server = await serve(uncached());
    await fetchAll(server);
    const slow = await server.open();
    slow.socket.pause();
    // More than the system's buffers hold.
    const asked = [...NAMES, ...NAMES, ...NAMES, ...NAMES];
    slow.send(asked.map((name) => request(`/${name}`)).join(''));
    await fetchAll(server);
    slow.socket.resume();
    for (const name of asked) expect((await slow.reply()).text === bulky(name), name).toBe(true);
  });

  test('is left to a filter that has seen it', async () => {
    const files = uncached();
    const bodies = [];
    const server = await serve((request) => {
      request.BeforeReply(({ body }) => bodies.push(body));
      return request.PassTo(files);
    });
    await fetchAll(server);
    await fetchAll(server);
    expect(bodies.map(String).join() === [...NAMES, ...NAMES].map(bulky).join()).toBe(true);
  });
});
