import { appendFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { brotliCompressSync, gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { site } from './site.js';

const bytes = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const ascii = (length) => Buffer.alloc(length, 'plain text\n');
const STRAY = [0xe9];
const BR = { 'Accept-Encoding': 'gzip, br' };

test.each([
  ['UTF-8 with a stray byte', () => bytes('café ', STRAY, ' naïve'), 'utf-8'],
  ['UTF-8 cut in a character', () => bytes('日本語', [0xe6, 0x97]), 'utf-8'],
  ['a stray byte under a UTF-8 declaration', () => bytes('<meta charset=UTF-8>', STRAY), 'utf-8'],
  ['UTF-8 under an old declaration', () => bytes('<meta charset=latin1>é'), 'utf-8'],
  ['Latin-1 with a chance sequence', () => Buffer.from('é ü ö Ã© ß', 'latin1'), 'koi8-r'],
  ['a character across two reads', () => bytes(ascii(512 * 1024 - 1), '€', ascii(2e6)), 'utf-8'],
  ['a legacy byte at 3 MB', () => bytes(ascii(3e6), STRAY, '.'), 'koi8-r'],
  ['a legacy byte at 20 MB', () => bytes(ascii(2e7), STRAY), 'koi8-r'],
  ['a stray byte, and UTF-8 only at 3 MB', () => bytes(STRAY, ascii(3e6), 'ééé'), 'utf-8'],
])('%s is labelled so', async (_, content, charset) => {
  const server = await site({ 'a.html': content() }, { charset: 'koi8-r' });
  const { headers } = await server.ask('HEAD /a.html');
  expect(headers['content-type']).toBe(`text/html; charset=${charset}`);
});

test('a long log is labelled by all of it, as it grows and when it is replaced', async () => {
  const server = await site({ 'a.txt': ascii(70e6) }, { charset: 'koi8-r' });
  const path = join(server.root, 'a.txt');
  const label = async () => (await server.ask('HEAD /a.txt')).headers['content-type'];
  const labelled = (charset) =>
    expect.poll(label, { timeout: 20_000 }).toBe(`text/plain; charset=${charset}`);
  expect(await label()).toBe('text/plain; charset=utf-8');
  appendFileSync(path, bytes(STRAY, '.'));
  await labelled('koi8-r');
  appendFileSync(path, 'éé');
  await labelled('utf-8');
  writeFileSync(path, Buffer.alloc(9, STRAY[0]), { flag: 'r+' });
  appendFileSync(path, '.');
  await labelled('koi8-r');
});

test('an .svgz is an SVG in gzip, and is never compressed again', async () => {
  const svg = `<svg>${'<g/>'.repeat(200)}é</svg>`;
  const server = await site({ 'logo.svgz': gzipSync(svg, { level: 0 }) });
  for (const headers of [{}, BR]) {
    const reply = await server.ask('/logo.svgz', headers);
    expect(reply.headers).toMatchObject({
      'content-type': 'image/svg+xml; charset=utf-8',
      'content-encoding': 'gzip',
    });
    expect(gunzipSync(reply.bytes).toString()).toBe(svg);
  }
});

describe('a file that exists only compressed', () => {
  const files = {
    'game.wasm.br': brotliCompressSync('wasm'),
    'index.html.gz': gzipSync('café'),
    'old.txt.gz': gzipSync(bytes(ascii(200_000), STRAY)),
    'long.txt.br': brotliCompressSync('é'.repeat(200_000), { params: { 1: 1 } }),
    'broken.txt.gz': 'no gzip',
    'a.tar.gz': gzipSync('tar'),
  };

  test.each([
    ['/game.wasm', 'application/wasm', 'br'],
    ['/', 'text/html; charset=utf-8', 'gzip'],
    ['/old.txt', 'text/plain', 'gzip'],
    ['/long.txt', 'text/plain; charset=utf-8', 'br'],
    ['/broken.txt', 'text/plain', 'gzip'],
  ])('%s is %s in %s', async (path, type, coding) => {
    const server = await site(files);
    const { status, headers } = await server.ask(path, BR);
    expect([status, headers['content-type']]).toEqual([200, type]);
    expect(headers).toMatchObject({ 'content-encoding': coding, vary: 'Accept-Encoding' });
    expect((await server.ask(path, { ...BR, 'If-None-Match': headers.etag })).status).toBe(304);
  });

  test('is refused, with the remedy, to a client that does not take its coding', async () => {
    const server = await site(files);
    expect((await server.ask('/game.wasm', BR)).bytes).toEqual(files['game.wasm.br']);
    expect(await server.ask('/game.wasm', { 'Accept-Encoding': 'gzip' })).toMatchObject({
      status: 406,
      text: expect.stringContaining('Accept-Encoding: br'),
      headers: { vary: 'Accept-Encoding' },
    });
    expect((await server.ask('/a.tar', BR)).status).toBe(404);
  });

  test('does not bring back a file that was deleted', async () => {
    const server = await site({ 'a.txt': 'a', 'a.txt.gz': gzipSync('a') }, { writable: true });
    await server.ask('DELETE /a.txt');
    expect((await server.ask('/a.txt', BR)).status).toBe(404);
  });
});
