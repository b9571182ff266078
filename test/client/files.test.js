import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Writable } from 'node:stream';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { scratch } from '../support/scratch.js';
import {
  deadURL,
  failure,
  httpServer,
  newClient,
  rawServer,
  reply,
  streamingServer,
} from '../support/servers.js';

const contents = (folder) =>
  Object.fromEntries(
    readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), 'utf8')]),
  );

/** Each connection gets the next reply, and is closed. */
const oneEach = (replies) =>
  rawServer((socket, _, count) => count === 1 && socket.end(replies.shift()));

describe('LoadToFile', () => {
  test('overwrites only when told to, and asks for nothing otherwise', async () => {
    const { url, seen } = await httpServer();
    const folder = scratch();
    const path = join(folder, 'a');
    writeFileSync(path, 'old', { mode: 0o600 });
    expect((await failure(newClient().LoadToFile(url, path))).code).toBe('BEHTTP_FILE_EXISTS');
    expect([contents(folder), seen]).toEqual([{ a: 'old' }, []]);
    await newClient().LoadToFile(url, pathToFileURL(path), { overwrite: true });
    expect([contents(folder), statSync(path).mode & 0o777]).toEqual([{ a: 'ok' }, 0o600]);
  });

  test('spares a file that appears during the download', async () => {
    const folder = scratch();
    const { url } = await httpServer((_, response) => {
      writeFileSync(join(folder, 'a'), 'theirs');
      response.end('ours');
    });
    const error = await failure(newClient().LoadToFile(url, join(folder, 'a')));
    expect([error.code, contents(folder)]).toEqual(['BEHTTP_FILE_EXISTS', { a: 'theirs' }]);
  });

  test('saves the bytes as they were sent, under a name of full length', async () => {
    const { url } = await httpServer((_, out) =>
      out.setHeader('Content-Encoding', 'gzip').end(gzipSync('a')),
    );
    const path = join(scratch(), 'é'.repeat(127));
    await newClient().LoadToFile(url, path);
    expect(readFileSync(path)).toEqual(gzipSync('a'));
  });

  test.each([
    ['a body that is cut short', reply('12345').slice(0, -1)],
    ['a part that was not asked for', reply('1').replace('200', '206')],
  ])('%s leaves nothing', async (_, bytes) => {
    const { url } = await rawServer((socket) => socket.end(bytes));
    const folder = scratch();
    const error = await failure(newClient().LoadToFile(url, join(folder, 'a')));
    expect([error.code, contents(folder)]).toEqual(['BEHTTP_INCOMPLETE_MESSAGE', {}]);
  });

  test('a 404 makes no file, and a path that cannot be written is named', async () => {
    const { url } = await httpServer((_, response) => response.writeHead(404).end('lost'));
    const folder = scratch();
    const response = await newClient().LoadToFile(url, join(folder, 'a'));
    expect([await response.Text(), contents(folder)]).toEqual(['lost', {}]);
    for (const path of [folder, join(folder, 'no/a')]) {
      const error = await failure(newClient().LoadToFile(url, path, { overwrite: true }));
      expect([error.code, error.message]).toEqual([
        'BEHTTP_SAVE_FAILED',
        expect.stringContaining(path),
      ]);
    }
  });

  const part = (body, range, tag = 'v1') =>
    reply(body, `ETag: "${tag}"\r\nContent-Range: bytes ${range}\r\n`).replace('200', '206');
  test.each([
    ['goes on where it stopped', [part('def', '3-5/6')], 'abcdef'],
    ['starts over if Range is ignored', [reply('ABCDEF')], 'ABCDEF'],
    [
      'starts over if the part is of another version',
      [part('DEF', '3-5/6', 'v2'), reply('ABCDEF')],
      'ABCDEF',
    ],
    [
      'starts over if the part is the wrong one',
      [part('cdef', '2-5/6'), reply('abcdef')],
      'abcdef',
    ],
    ['starts over after a 416', [reply('').replace('200', '416'), reply('A')], 'A'],
  ])('resume %s', async (_, later, expected) => {
    const replies = [reply('abcdef', 'ETag: "v1"\r\n').slice(0, -3), ...later];
    const { url, heads } = await oneEach(replies);
    const folder = scratch();
    const load = () => newClient().LoadToFile(url, join(folder, 'a'), { resume: true });
    await failure(load());
    expect(readdirSync(folder)).toEqual(['a.behttp-part', 'a.behttp-part.json']);
    await load();
    expect(heads[1]).toMatch(/Range: bytes=3-\r\n.*If-Range: "v1"/s);
    expect(contents(folder)).toEqual({ a: expected });
  });

  const OLD = 'a'.repeat(70_000);
  const DATE = new Date(0).toUTCString();
  test.each([
    ['is continued', '/', '"v1"', `${OLD}rest`, ['bytes=4464-']],
    ['has other bytes', '/', '"v1"', `${OLD.slice(1)}brest`, ['bytes=4464-', undefined]],
    ['meets a redirect', '/moved', '"v1"', `b${OLD}`, ['bytes=4464-', undefined]],
    ['has only a date', '/', DATE, `b${OLD}`, [undefined]],
  ])('a draft with a note of version 1 %s', async (_, path, validator, content, asked) => {
    const ranges = [];
    const { url } = await httpServer((request, response) => {
      if (request.url === '/moved') return response.writeHead(302, { Location: '/' }).end();
      const { range } = request.headers;
      ranges.push(range);
      const first = Number(/\d+/.exec(range) ?? 0);
      const span = `bytes ${first}-${content.length - 1}/${content.length}`;
      response.writeHead(range ? 206 : 200, { ETag: '"v1"', 'Content-Range': span });
      response.end(content.slice(first));
    });
    const note = JSON.stringify({ version: 1, url: url + path, validator });
    const folder = scratch({ 'a.behttp-part': OLD, 'a.behttp-part.json': note });
    await newClient().LoadToFile(url + path, join(folder, 'a'), { resume: true });
    expect([ranges, contents(folder)]).toEqual([asked, { a: content }]);
  });

  test.each(['', 'ETag: W/"weak"\r\n'])('resume asks for all again with %j', async (line) => {
    const replies = [reply('abcdef', line).slice(0, -3), reply('ABCDEF')];
    const { url, heads } = await oneEach(replies);
    const folder = scratch();
    const load = () => newClient().LoadToFile(url, join(folder, 'a'), { resume: true });
    await failure(load());
    await load();
    expect([heads[1].includes('Range'), contents(folder)]).toEqual([false, { a: 'ABCDEF' }]);
  });
});

describe('LoadToStream', () => {
  test('writes 2xx bodies only, and leaves the stream open', async () => {
    const { url } = await httpServer(({ url }, out) =>
      out.writeHead(Number(url.slice(1))).end(url),
    );
    const stream = new PassThrough();
    for (const status of ['200', '404', '201'])
      await newClient({ base: url }).LoadToStream(status, stream);
    expect((await stream.end().toArray()).join('')).toBe('/200/201');
  });

  test('a signal ends the wait for a stream that takes nothing', async () => {
    const { url } = await httpServer();
    const controller = new AbortController();
    const stream = new Writable({ write: () => controller.abort() });
    const error = await failure(
      newClient().LoadToStream(url, stream, { signal: controller.signal }),
    );
    expect(error.code).toBe('BEHTTP_ABORTED');
  });

  test('a stream that fails is the cause', async () => {
    const { url } = await httpServer();
    const stream = new Writable({ write: (_, __, done) => done(new Error('full')) });
    const error = await failure(newClient().LoadToStream(url, stream));
    expect([error.code, error.cause.message]).toEqual(['BEHTTP_SAVE_FAILED', 'full']);
  });
});

describe('PutDocument', () => {
  const content = randomBytes(1_500_000);
  const isWhole = ({ body }) => body.equals(content);
  const sourceServer = () =>
    httpServer((_, out) => out.setHeader('Content-Type', 'a/b').end(content));

  test.each([content, Buffer.alloc(0)])('sends a file with its length and type', async (bytes) => {
    const { url, seen } = await httpServer();
    const file = pathToFileURL(join(scratch({ 'a b.png': bytes }), 'a b.png'));
    expect((await newClient().PutDocument(file, url)).status).toBe(200);
    expect([seen[0].method, seen[0].body.equals(bytes)]).toEqual(['PUT', true]);
    expect(seen[0].headers).toMatchObject({
      'content-type': 'image/png',
      'content-length': `${bytes.length}`,
    });
  });

  test('reads once for several destinations, whose credentials the source never sees', async () => {
    const [source, one, two] = [await sourceServer(), await httpServer(), await httpServer()];
    const refusing = await streamingServer((_, response) => response.writeHead(403).end());
    const options = { credentials: { user: 'a', pass: 'b' } };
    const responses = await newClient().PutDocument(
      source.url,
      [one.url, refusing.url, two.url],
      options,
    );
    expect(responses.map(({ status }) => status)).toEqual([200, 403, 200]);
    expect([...one.seen, ...two.seen].map(isWhole)).toEqual([true, true]);
    expect(one.seen[0].headers).toMatchObject({
      'content-type': 'a/b',
      authorization: 'Basic YTpi',
    });
    expect(source.seen.map(({ headers }) => headers.authorization)).toEqual([undefined]);
  });

  test('reads again for a redirect, and for a destination that had to wait', async () => {
    const { url, seen } = await httpServer((request, response) => {
      if (request.url === '/moved') response.writeHead(307, { Location: '/new' });
      response.end(request.method === 'GET' ? content : '');
    });
    await newClient({ base: url, maxConnections: 1 }).PutDocument('/source', ['/moved', '/other']);
    const puts = seen.filter(({ method }) => method === 'PUT');
    expect(
      puts
        .filter(isWhole)
        .map((each) => each.url)
        .sort(),
    ).toEqual(['/moved', '/new', '/other']);
  });

  test('one destination that is down rejects, after the others have it', async () => {
    const [source, good] = [await sourceServer(), await httpServer()];
    const error = await failure(newClient().PutDocument(source.url, [await deadURL(), good.url]));
    expect([error.code, good.seen.map(isWhole)]).toEqual(['BEHTTP_CONNECT_FAILED', [true]]);
  });

  test('a source that is missing or cut short is never stored', async () => {
    const { url, seen } = await httpServer();
    const missing = await rawServer((socket) => socket.end(reply('no').replace('200', '404')));
    const cut = await rawServer((socket) =>
      socket.end('HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n'),
    );
    const folder = pathToFileURL(scratch());
    for (const source of [missing.url, cut.url, folder, `${folder}/missing`]) {
      expect((await failure(newClient().PutDocument(source, url))).code).toBe(
        'BEHTTP_SOURCE_FAILED',
      );
    }
    expect(seen).toEqual([]);
  });
});
