import * as fs from 'node:fs';
import { join } from 'node:path';
import { FileHandler } from 'behttp';
import { describe, expect, test } from 'vitest';
import { scratch } from '../../support/scratch.js';
import { serve } from '../../support/serve.js';
import { until } from '../../support/until.js';
import { site } from './site.js';

const MiB = 1024 * 1024;
/** What npm gives every file of a package. */
const FIXED = 499162500;

/** Writes `ending` over the last bytes of a file of `size`, and sets its time. */
function edit(path, size, ending, time) {
  const descriptor = fs.openSync(path, fs.constants.O_RDWR | fs.constants.O_CREAT);
  fs.writeSync(descriptor, ending, size - ending.length);
  if (time !== undefined) fs.futimesSync(descriptor, time, time);
  fs.closeSync(descriptor);
}

/** The statuses for a client that holds the version with these headers. */
async function revalidate(server, { etag, 'last-modified': date }) {
  const Range = 'bytes=0-0';
  const found = [];
  for (const headers of [
    { 'If-None-Match': etag },
    { 'If-Modified-Since': date },
    { 'If-Match': etag },
    { 'If-Unmodified-Since': date },
    { 'If-Range': etag, Range },
    { 'If-Range': date, Range },
  ]) {
    const method = headers.Range ? 'GET' : 'HEAD';
    const reply = await fetch(`${server.url}/a.bin`, {
      method,
      headers: { ...headers, 'Accept-Encoding': 'identity' },
    });
    await reply.body?.cancel();
    found.push(reply.status);
  }
  return found;
}

const SAME = [304, 304, 200, 200, 206, 206];
const CHANGED = [200, 200, 412, 412, 200, 200];
const headOf = async (server) => (await server.ask('HEAD /a.bin')).headers;
/** Once the second of the last change is over, so that a date names the version. */
async function datedHeadOf(server) {
  const { ctimeMs, mtime } = fs.statSync(join(server.root, 'a.bin'));
  const isDated = ({ 'last-modified': date }) =>
    date === mtime.toUTCString() ? Date.now() > ctimeMs + 1100 : Date.parse(date) > ctimeMs - 1000;
  await until(async () => isDated(await headOf(server)));
  return headOf(server);
}
/** Another option makes another site, which knows nothing of the first, as after a restart. */
const restarted = (root) => serve(new FileHandler({ root, listing: true }));

test.each([
  ['70 kB with a fixed time', 70_000, FIXED],
  ['3 MiB with a time that is put back', 3 * MiB, FIXED + 0.25],
  ['17 MiB with a fixed time', 17 * MiB, FIXED],
])('a file of %s loses its validators when its end changes', async (_, size, time) => {
  const server = await site({});
  const path = join(server.root, 'a.bin');
  edit(path, size, 'one', time);
  const before = await datedHeadOf(server);
  expect(await revalidate(server, before)).toEqual(SAME);
  edit(path, size, 'two', time);
  await until(async () => (await headOf(server)).etag !== before.etag);
  expect(await revalidate(server, before)).toEqual(CHANGED);
});

describe('a server that never saw the version before', () => {
  test.each([
    ['a fixed time', FIXED, FIXED],
    ['a second write at once', undefined, undefined],
    ['an older time, as a rollback gives it', FIXED + 99.5, FIXED + 0.5],
  ])('knows of a change with %s', async (_, first, second) => {
    const server = await site({});
    const path = join(server.root, 'a.bin');
    edit(path, 70_000, 'one', first);
    const before = await headOf(server);
    edit(path, 70_000, 'two', second);
    expect(await revalidate(await restarted(server.root), before)).toEqual(CHANGED);
  });

  test('knows of a change after a date that held', async () => {
    const server = await site({});
    const path = join(server.root, 'a.bin');
    edit(path, 10, 'one', FIXED + 0.25);
    const before = await datedHeadOf(server);
    edit(path, 10, 'two', FIXED + 0.25);
    expect(await revalidate(await restarted(server.root), before)).toEqual(CHANGED);
  });

  test('knows of a file that was replaced by another of the same size and time', async () => {
    const server = await site({});
    const path = join(server.root, 'a.bin');
    edit(path, 10, 'one', FIXED + 0.25);
    const before = await datedHeadOf(server);
    edit(`${path}.new`, 10, 'two', FIXED + 0.25);
    fs.renameSync(`${path}.new`, path);
    expect(await revalidate(await restarted(server.root), before)).toEqual(CHANGED);
  });

  test('knows of a link that was moved back to an older release', async () => {
    const folder = scratch({ 'old/a.bin': 'one', 'new/a.bin': '' });
    await datedHeadOf({ root: join(folder, 'old'), ...(await restarted(join(folder, 'old'))) });
    fs.writeFileSync(join(folder, 'new/a.bin'), 'two');
    const root = join(folder, 'current');
    fs.symlinkSync('new', root);
    const before = await datedHeadOf({ root, ...(await serve(new FileHandler({ root }))) });
    fs.rmSync(root);
    fs.symlinkSync('old', root);
    expect(await revalidate(await restarted(root), before)).toEqual(CHANGED);
  });

  test('gives a copy of the file the same tag', async () => {
    const tags = [];
    for (const root of [scratch(), scratch()]) {
      edit(join(root, 'a.bin'), 3 * MiB, 'one', FIXED);
      tags.push((await headOf(await restarted(root))).etag);
    }
    expect(tags[0]).toBe(tags[1]);
  });
});

test('a compressed sibling that changes by itself gets another date', async () => {
  const server = await site({ 'a.bin.gz': 'one', 'a.bin': 'plain' });
  const sibling = join(server.root, 'a.bin.gz');
  fs.utimesSync(join(server.root, 'a.bin'), 1, 1);
  const { 'last-modified': date } = await datedHeadOf(server);
  const ask = () => server.ask('/a.bin', { 'Accept-Encoding': 'gzip', 'If-Modified-Since': date });
  expect((await ask()).status).toBe(304);
  fs.writeFileSync(sibling, 'two');
  await until(async () => (await ask()).text === 'two');
});

test('a date that two versions would share moves on, and then holds again', async () => {
  const server = await site({ 'a.bin': 'one' }, { writable: true });
  const before = await headOf(server);
  await server.ask('PUT /a.bin', {}, 'two');
  const stale = { 'If-Unmodified-Since': before['last-modified'] };
  expect((await server.ask('PUT /a.bin', stale, 'lost')).status).toBe(412);
  expect(await revalidate(server, await datedHeadOf(server))).toEqual(SAME);
});

test.each([100_000, 17 * MiB])('a PUT of %i bytes names the tag that a GET gives', async (size) => {
  const server = await site({}, { writable: true }, { limits: { bodyBytes: 20 * MiB } });
  const { status, headers } = await server.ask('PUT /a.bin', {}, Buffer.alloc(size));
  expect([status, headers.etag]).toEqual([201, (await headOf(server)).etag]);
  expect((await server.ask('DELETE /a.bin', { 'If-Match': headers.etag })).status).toBe(204);
});

describe('a download', () => {
  async function changedMeanwhile(change) {
    const server = await site({});
    const path = join(server.root, 'a.bin');
    edit(path, 48 * MiB, 'one', FIXED + 0.25);
    const { ctimeMs } = fs.statSync(path);
    const reply = await fetch(`${server.url}/a.bin`);
    const reader = reply.body.getReader();
    await reader.read();
    reader.releaseLock();
    // The system's clock must have moved on, or the change would get the old ctime.
    await until(() => Date.now() > ctimeMs + 20);
    change(path);
    return reply.body.pipeTo(new WritableStream()).then(
      () => 'whole',
      () => 'cut',
    );
  }

  test.each([
    ['cut', 'rewritten under its old time', (path) => edit(path, 48 * MiB, 'two', FIXED + 0.25)],
    [
      'cut',
      'overwritten with a longer one',
      (path) => {
        edit(path, 3, 'two');
        fs.appendFileSync(path, 'more');
      },
    ],
    ['whole', 'appended to', (path) => fs.appendFileSync(path, 'more')],
    ['whole', 'renamed', (path) => fs.renameSync(path, `${path}.1`)],
    ['whole', 'deleted', (path) => fs.rmSync(path)],
    ['whole', 'given another mode', (path) => fs.chmodSync(path, 0o700)],
  ])('is %s if its file is %s', async (ending, _, change) => {
    expect(await changedMeanwhile(change)).toBe(ending);
  });
});
