// Transfers far larger than the memory that they may use.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import {
  closeSync,
  createReadStream,
  ftruncateSync,
  mkdirSync,
  openSync,
  statSync,
  truncateSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { join } from 'node:path';
import { HTTPClient } from 'behttp';
import { head, MB, megabytes, slowestWhile } from './tools.js';

const BLOCK = Buffer.alloc(65_536, 'behttp');
const ALLOWED_GROWTH = 100 * MB;

async function* blocks(count) {
  for (let index = 0; index < count; index++) yield Buffer.from(BLOCK);
}

async function digestOf(source) {
  const hash = createHash('sha1');
  for await (const piece of source) hash.update(piece);
  return hash.digest('hex');
}

const blocksIn = (short) => Math.ceil((short ? 300 * MB : 1000 * MB) / BLOCK.length);

async function serverGrowth(server, work) {
  const before = await server.settled();
  await work();
  const growth = (await server.stats()).peakMemory - before.memory;
  assert.ok(growth < ALLOWED_GROWTH, `the server's memory grew by ${megabytes(growth)}`);
  return megabytes(growth);
}

async function ownGrowth(work) {
  const before = process.memoryUsage.rss();
  let peak = before;
  const timer = setInterval(() => (peak = Math.max(peak, process.memoryUsage.rss())), 20);
  await work().finally(() => clearInterval(timer));
  assert.ok(
    peak - before < ALLOWED_GROWTH,
    `the client's memory grew by ${megabytes(peak - before)}`,
  );
  return megabytes(peak - before);
}

export async function upload({ start, short, root }) {
  const count = blocksIn(short);
  const size = count * BLOCK.length;
  const server = await start({ workers: 1 });
  const opening = '--b\r\nContent-Disposition: form-data; name="f"; filename="f"\r\n\r\n';
  const closing = '\r\n--b--\r\n';
  const headers = {
    'Content-Type': 'multipart/form-data; boundary=b',
    'Content-Length': opening.length + size + closing.length,
  };
  const growth = await serverGrowth(server, async () => {
    const client = server.open();
    await client.write(head('POST /save', headers) + opening);
    for await (const block of blocks(count)) await client.write(block);
    await client.write(closing);
    assert.deepEqual(await client.reply(), { status: 200, keepAlive: true, text: `${size}` });
  });
  assert.equal(
    await digestOf(createReadStream(join(root, 'upload'))),
    await digestOf(blocks(count)),
  );
  return `${megabytes(size)} of multipart saved intact, memory ${growth} up`;
}

export async function client({ start, short }) {
  const count = blocksIn(short);
  const expected = await digestOf(blocks(count));
  const server = await start({ workers: 1 });
  const http = new HTTPClient({ base: server.url, proxy: false });
  const down = await ownGrowth(async () =>
    assert.equal(await digestOf((await http.Load(`/generate/${count}`)).body), expected),
  );
  const up = await ownGrowth(async () =>
    assert.equal(await (await http.Put('/digest', blocks(count))).Text(), expected),
  );
  http.Close();
  return `${megabytes(count * BLOCK.length)} each way intact: the client's memory ${down} up for the download, ${up} for the upload`;
}

/** All zeros but for the offset, written out every 64 MiB and at the very end. */
function writeSparse(path, size) {
  const file = openSync(path, 'w');
  ftruncateSync(file, size);
  for (let offset = 0; offset < size; offset += 2 ** 26) writeSync(file, `${offset}`, offset);
  writeSync(file, 'the end', size - 7);
  closeSync(file);
}

export async function hugeFile({ start, short, root }) {
  const size = short ? 2 ** 28 : 5 * 2 ** 30;
  const [original, copy] = [join(root, 'huge'), join(root, 'copy')];
  writeSparse(original, size);
  // As if an earlier download had stopped here, which for the full size is past 4 GiB.
  const resumeAt = size - 2 ** 27 - 3;
  writeFileSync(copy, '');
  truncateSync(copy, resumeAt);
  const server = await start({ workers: 1 });
  const curl = (...flags) =>
    spawn('curl', ['-sSf', '--noproxy', '*', ...flags, `${server.url}/files/huge`], {
      stdio: ['ignore', 'pipe', 2],
    });
  const read = (path, from) =>
    digestOf(createReadStream(path, { start: from, highWaterMark: 2 ** 20 }));

  const expected = await read(original, 0);
  const growth = await serverGrowth(server, async () => {
    assert.equal(await digestOf(curl().stdout), expected);
    assert.equal((await once(curl('-C', '-', '-o', copy), 'exit'))[0], 0);
  });
  assert.equal(statSync(copy).size, size);
  assert.equal(await read(copy, resumeAt), await read(original, resumeAt));
  return `${size / 2 ** 30} GiB downloaded whole and resumed with curl, memory ${growth} up`;
}

export async function hugeFolder({ start, short, root }) {
  const count = short ? 10_000 : 100_000;
  mkdirSync(join(root, 'many'));
  for (let index = 0; index < count; index++)
    writeFileSync(join(root, 'many', `file-${index}.txt`), '');
  const server = await start({ workers: 1 });
  const listing = server.open().ask('/files/many/');
  const slowest = await slowestWhile(server, listing);
  assert.equal(new Set((await listing).text.match(/>file-\d+\.txt</g)).size, count);
  assert.ok(slowest < 250, `another client waited ${slowest} ms`);
  return `${count} files listed, others on the same worker answered within ${slowest.toFixed(0)} ms`;
}
