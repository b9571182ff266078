import { truncateSync, utimesSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { site } from './site.js';

const THEN = 'Sun, 06 Nov 1994 08:49:37 GMT';
const EARLIER = 'Sun, 06 Nov 1994 08:49:36 GMT';
const DIGITS = '0123456789';

async function dated(content) {
  const server = await site({ 'a.bin': content });
  utimesSync(join(server.root, 'a.bin'), 1, Date.parse(THEN) / 1000 + 0.5);
  return { ...server, first: await server.ask('HEAD /a.bin') };
}

describe.each([
  ['in memory', DIGITS],
  ['streamed', DIGITS.repeat(300_000)],
])('a file that is %s', (_, content) => {
  const size = content.length;

  test('meets the preconditions in their order', async () => {
    const server = await dated(content);
    const { etag, 'last-modified': modified } = server.first.headers;
    expect(modified).toBe(THEN);
    const Range = 'bytes=0-0';
    for (const [headers, status] of [
      [{ 'If-None-Match': etag }, 304],
      [{ 'If-None-Match': `"a,b", W/${etag}` }, 304],
      [{ 'If-None-Match': '*' }, 304],
      [{ 'If-None-Match': '"x"', 'If-Modified-Since': THEN }, 200],
      [{ 'If-Modified-Since': THEN }, 304],
      [{ 'If-Modified-Since': 'Sunday, 06-Nov-94 08:49:37 GMT' }, 304],
      [{ 'If-Modified-Since': 'Sun Nov  6 08:49:37 1994' }, 304],
      [{ 'If-Modified-Since': EARLIER }, 200],
      [{ 'If-Modified-Since': '2030' }, 200],
      [{ 'If-Match': `"x", ${etag}` }, 200],
      [{ 'If-Match': `W/${etag}` }, 412],
      [{ 'If-Match': '"x"', 'If-None-Match': etag }, 412],
      [{ 'If-Match': '*', 'If-Unmodified-Since': EARLIER }, 200],
      [{ 'If-Unmodified-Since': EARLIER, 'If-None-Match': etag }, 412],
      [{ 'If-Unmodified-Since': THEN }, 200],
      [{ Range, 'If-None-Match': etag }, 304],
      [{ Range, 'If-Range': etag }, 206],
      [{ Range, 'If-Range': THEN }, 206],
      [{ Range, 'If-Range': `W/${etag}` }, 200],
      [{ Range, 'If-Range': EARLIER }, 200],
    ]) {
      expect((await server.ask('/a.bin', headers)).status, JSON.stringify(headers)).toBe(status);
    }
    expect((await server.ask('/nope', { 'If-Match': '*' })).status).toBe(404);
  });

  test('is sent in single ranges', async () => {
    const client = await (await dated(content)).open();
    for (const [range, text, start] of [
      ['0-0', '0', 0],
      ['-3', '789', size - 3],
      [`${size - 5}-99999999999999999999`, '56789', size - 5],
      [`${size - 2}-`, '89', size - 2],
      [`1-3, 2-5,,${size}-`, '12345', 1],
    ]) {
      const headers = { 'content-range': `bytes ${start}-${start + text.length - 1}/${size}` };
      const reply = await client.ask('/a.bin', { Range: `bytes=${range}` });
      expect(reply).toMatchObject({ status: 206, text, headers });
    }
    for (const Range of [`bytes=${size}-`, 'bytes=-0']) {
      const headers = { 'content-range': `bytes */${size}` };
      expect(await client.ask('/a.bin', { Range })).toMatchObject({ status: 416, headers });
    }
    for (const Range of ['bytes=5-2', 'bytes=x', 'bytes=', 'lines=1-2']) {
      expect((await client.ask('/a.bin', { Range })).text === content, Range).toBe(true);
    }
    expect((await client.ask('HEAD /a.bin', { Range: 'bytes=0-0' })).status).toBe(200);
  });

  test('is sent in several ranges, in the order asked', async () => {
    const reply = await (await dated(content)).ask('/a.bin', { Range: 'bytes=7-8,0-1' });
    const [, boundary] = /^multipart\/byteranges; boundary=(.+)/.exec(
      reply.headers['content-type'],
    );
    const part = (range, text) =>
      `--${boundary}\r\nContent-Type: application/octet-stream\r\n` +
      `Content-Range: bytes ${range}/${size}\r\n\r\n${text}\r\n`;
    expect(reply.text).toBe(`${part('7-8', '78')}${part('0-1', '01')}--${boundary}--\r\n`);
  });
});

test('ranges reach past 4 GiB', async () => {
  const server = await site({ 'big.bin': '' });
  const path = join(server.root, 'big.bin');
  truncateSync(path, 2 ** 32 + 100);
  const file = await open(path, 'r+');
  await file.write('far', 2 ** 32 + 7);
  await file.close();
  expect((await server.ask('HEAD /big.bin')).headers['content-length']).toBe('4294967396');
  expect((await server.ask('/big.bin', { Range: 'bytes=4294967303-4294967305' })).text).toBe('far');
});

test('a file from the future was last modified now', async () => {
  const server = await site({ 'a.txt': '' });
  utimesSync(join(server.root, 'a.txt'), 1, new Date('2099-01-01'));
  const { headers } = await server.ask('/a.txt');
  expect(Date.parse(headers['last-modified'])).toBeLessThanOrEqual(Date.parse(headers.date));
});
