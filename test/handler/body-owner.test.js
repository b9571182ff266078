// Whoever reads a request's body, the next reader gets the same bytes or a clear error.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import {
  CORSHandler,
  FileHandler,
  HTTPHandler,
  HTTPReadPostPair,
  io_getline,
  MountHandler,
} from 'behttp';
import { describe, expect, test } from 'vitest';
import { scratch } from '../support/scratch.js';
import { handlerOf, serve } from '../support/serve.js';

const FORM = { 'Content-Type': 'application/x-www-form-urlencoded' };

const drain = async (items) => {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
};

/** Each resolves to the text of the form `a=1&b=2`, as it sees it. */
const READERS = {
  Bytes: async (request) => String(await request.Bytes()),
  Text: (request) => request.Text(),
  Form: async (request) => String(new URLSearchParams(await request.Form())),
  Fields: async (request) =>
    (await drain(request.Fields())).map(({ name, value }) => `${name}=${value}`).join('&'),
  body: (request) => text(request.body),
  async HTTPReadPostPair(request) {
    const pairs = [];
    while (request.byteCount > 0) {
      const { name, value } = HTTPReadPostPair(request, 64);
      if (name === undefined) await request.MoreData();
      else pairs.push(`${name}=${value}`);
    }
    return pairs.join('&');
  },
};

function behind(guard, inner) {
  const handler = typeof inner === 'function' ? handlerOf(inner) : inner;
  return serve(async (request) => {
    await guard(request);
    return request.PassTo(handler);
  });
}

describe.each(Object.keys(READERS))('after %s', (first) => {
  const second = async (request) =>
    request.Reply(200, await READERS[request.query.get('by')](request));

  async function expectAll({ ask }) {
    for (const name of Object.keys(READERS)) {
      expect((await ask(`POST /?by=${name}`, FORM, 'a=1&b=2')).text, name).toBe('a=1&b=2');
    }
  }

  test('an inner handler gets the body', async () =>
    expectAll(await behind(READERS[first], second)));

  test('a route gets the body that its hook has read', async () => {
    class Routes extends HTTPHandler {
      static {
        this.prototype.show = second;
        this.Route('POST', '/', 'show', { before: READERS[first] });
      }
    }
    await expectAll(await serve(new Routes()));
  });

  test('MessageReceived gets the body that HTTPAuthenticate has read', async () => {
    const handler = handlerOf(second);
    handler.constructor.prototype.HTTPAuthenticate = (_path, _user, _pass, request) =>
      READERS[first](request).then(() => 0x80);
    await expectAll(await serve(handler));
  });
});

describe('a PUT behind a guard that reads', () => {
  async function put(guard, body, headers) {
    const root = scratch({ 'file.txt': 'old' });
    const server = await behind(guard, new FileHandler({ root, writable: true }));
    const { status } = await server.ask('PUT /file.txt', headers, body);
    return { ...server, status, stored: readFileSync(join(root, 'file.txt')) };
  }

  test.each([5, 3_000_000])('stores all %i bytes after Bytes()', async (size) => {
    const body = Buffer.alloc(size, 'hello');
    const { status, stored } = await put((request) => request.Bytes(), body);
    expect([status, stored.equals(body)]).toEqual([204, true]);
  });

  test('stores all of a large body after a look at its start', async () => {
    const body = Buffer.alloc(3_000_000, 'hello');
    expect((await put((request) => request.body.Read(4), body)).stored.equals(body)).toBe(true);
  });

  test('stores all of a body that was too large for Bytes(), where the guard goes on', async () => {
    const root = scratch();
    const files = new FileHandler({ root, writable: true });
    const { open } = await serve(
      async (request) => {
        await request.Bytes().catch(() => {});
        return request.PassTo(files);
      },
      { limits: { bufferedBytes: 4 } },
    );
    const head = 'PUT /a HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n';
    await (await open()).send(`${head}5\r\nhello\r\n1\r\n!\r\n0\r\n\r\n`).reply();
    expect(readFileSync(join(root, 'a'), 'utf8')).toBe('hello!');
  });

  test('fails, and keeps the file, after a large body was streamed away', async () => {
    const { status, stored, logged } = await put(
      (request) => buffer(request.body),
      Buffer.alloc(3_000_000),
    );
    expect([status, String(stored)]).toEqual([500, 'old']);
    await logged(/read the body as a stream/);
  });
});

test('the next reader of a compressed body gets it as it was sent', async () => {
  const sent = gzipSync('hello');
  const { ask } = await behind(
    (request) => request.Text(),
    async (request) => request.Reply(200, await buffer(request.body)),
  );
  expect((await ask('POST /', { 'Content-Encoding': 'gzip' }, sent)).bytes).toEqual(sent);
});

test('within one handler, Text() goes on where the stream is, but never gives its end', async () => {
  const { ask } = await serve(async (request) => {
    const first = await (request.path === '/line' ? io_getline(request.body) : text(request.body));
    request.Reply(200, [first, await request.Text()]);
  });
  expect((await ask('POST /line', {}, 'a\nb')).text).toBe('["a","b"]');
  expect((await ask('POST /all', {}, 'a\nb')).text).toBe('["a\\nb","a\\nb"]');
});

test('a reader that is overtaken gets an error, and the next gets every byte', async () => {
  let overtaken;
  const { open } = await behind(
    (request) => {
      overtaken = text(request.body).catch((error) => error.code);
    },
    async (request) => {
      const all = text(request.body);
      request.SendHints({ Link: '</go>' });
      request.Reply(200, [await all, await overtaken]);
    },
  );
  const client = await open();
  await client.send('POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 5\r\n\r\nhe').reply();
  expect((await client.send('llo').reply()).text).toBe('["hello","BEHTTP_INVALID_STATE"]');
});

test('a stream that was opened before PassTo does not come up empty after it', async () => {
  const inner = handlerOf(async (request) => void (await text(request.body)));
  const { ask } = await serve(async (request) => {
    const { body } = request;
    await request.PassTo(inner);
    request.Reply(200, await text(body).catch(({ code }) => code));
  });
  // Which it is depends on whether the body came with the head.
  expect(['hello', 'BEHTTP_INVALID_STATE']).toContain((await ask('PUT /', {}, 'hello')).text);
});

test('a 413 from bodyBytes has CORS headers, and its handler never runs', async () => {
  let runs = 0;
  const handler = handlerOf((request) => request.Reply(200, ++runs));
  const stack = new MountHandler({ '/api': new CORSHandler({ handler }) });
  const { ask } = await serve(stack, { limits: { bodyBytes: 4 } });
  const { status, headers } = await ask('POST /api', { Origin: 'http://a.test' }, 'hello');
  expect([status, headers['access-control-allow-origin'], runs]).toEqual([413, '*', 0]);
});
