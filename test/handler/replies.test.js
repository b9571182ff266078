import { once } from 'node:events';
import { PassThrough, Readable } from 'node:stream';
import { HTTPError, HTTPHandler, HTTPResponse, io_printf } from 'behttp';
import { describe, expect, test } from 'vitest';
import { gate, http1Only, serve } from '../support/serve.js';
import { request } from '../support/wire.js';

async function* words() {
  yield 'hé';
  yield '';
  yield Buffer.from('llo');
}

describe('Reply', () => {
  test.each([
    ['a string', () => 'héllo', 'héllo', 'text/plain; charset=utf-8', '6'],
    ['bytes', () => new TextEncoder().encode('héllo'), 'héllo', undefined, '6'],
    ['an object', () => ({ a: 'é' }), '{"a":"é"}', 'application/json; charset=utf-8', '10'],
    ['nothing', () => undefined, '', undefined, '0'],
    ['an async iterable', words, 'héllo', undefined, undefined],
    ['a Node stream', () => Readable.from(words()), 'héllo', undefined, undefined],
    ['a web stream', () => new Blob(['héllo']).stream(), 'héllo', undefined, undefined],
  ])('sends %s, and keeps the connection', async (_name, body, text, type, length) => {
    const client = await (await serve((req) => req.Reply(200, body()))).open();
    for (const reply of [await client.ask(), await client.ask()]) {
      expect(reply.text).toBe(text);
      expect([reply.headers['content-type'], reply.headers['content-length']]).toEqual([
        type,
        length,
      ]);
      expect(Date.parse(reply.headers.date)).toBeGreaterThan(0);
    }
  });

  test.each([1, 2048, 2049, 65_537, 3_000_000])(
    'a body of %i bytes arrives whole',
    async (size) => {
      const bodies = {
        '/bytes': Buffer.alloc(size, '\xff\x00a', 'latin1'),
        '/ascii': 'a'.repeat(size),
        '/text': 'é'.repeat(size),
      };
      const client = await (await serve((req) => req.Reply(200, bodies[req.path]))).open();
      for (const [path, body] of Object.entries(bodies)) {
        expect((await client.ask(path)).bytes.equals(Buffer.from(body))).toBe(true);
      }
    },
  );

  test("an array gives repeated lines, and framing headers are behttp's", async () => {
    http1Only();
    const headers = {
      'Set-Cookie': ['a=1', 'b=2'],
      'content-type': 'a/b',
      'Transfer-Encoding': 'gzip',
      Date: 'then',
      Skipped: undefined,
    };
    const { ask } = await serve((req) => req.Reply(200, 'x', headers));
    expect((await ask()).fields).toEqual([
      'Set-Cookie',
      'a=1',
      'Set-Cookie',
      'b=2',
      'content-type',
      'a/b',
      'Date',
      'then',
      'Content-Length',
      '1',
    ]);
  });

  test.each([204, 304])('%i has no body and no framing', async (status) => {
    const client = await (await serve((req) => req.Reply(status, 'dropped'))).open();
    await client.ask();
    await client.ask();
    expect(client.received).not.toMatch(/dropped|content-|transfer-/i);
  });

  test.each([
    ['BEHTTP_INVALID_HEADER', (req) => req.Reply(200, '', { Location: '/\r\nEvil: 1' })],
    ['BEHTTP_INVALID_HEADER', () => new HTTPResponse(200).AddHeader('a b', 'c')],
    ['BEHTTP_LENGTH_MISMATCH', (req) => req.Reply(200, 'é', { 'Content-Length': 1 })],
    ['BEHTTP_INVALID_ARGUMENT', (req) => req.Reply('200')],
    ['BEHTTP_INVALID_ARGUMENT', (req) => req.Reply(101)],
    ['BEHTTP_INVALID_ARGUMENT', (req) => req.Reply(200, Promise.resolve('x'))],
    ['BEHTTP_INVALID_ARGUMENT', (req) => req.Reply(200, new Map())],
    ['BEHTTP_NO_REPLY', () => {}],
    ['BEHTTP_NO_REPLY', async () => {}],
    ['secret', () => Promise.reject(new Error('secret'))],
    ['secret', () => Promise.reject('secret')],
    ['undefined', () => Promise.reject()],
    ['BEHTTP_INVALID_ARGUMENT', () => Promise.reject(new HTTPError(4040, 'secret'))],
  ])('%s is logged, and the client gets a bare 500 (%#)', async (cause, handler) => {
    const server = await serve(handler);
    const client = await server.open();
    expect(await client.ask('/x')).toMatchObject({ status: 500, text: 'Internal Server Error\n' });
    expect(await server.logged(new RegExp(cause))).toMatchObject({ level: 50, target: '/x' });
    expect((await client.ask()).status).toBe(500);
  });

  test('an HTTPError becomes its reply, as text, and is not logged', async () => {
    const server = await serve(() => {
      throw new HTTPError(429, '<b>slow</b>', { headers: { 'Retry-After': 5 } });
    });
    const headers = { 'retry-after': '5', 'content-type': 'text/plain; charset=utf-8' };
    expect(await server.ask()).toMatchObject({ status: 429, text: '<b>slow</b>\n', headers });
    expect(server.records).toEqual([]);
  });

  test('a second reply throws, and the first stays whole', async () => {
    http1Only();
    const server = await serve((req) => {
      req.Reply(200, 'first');
      req.Reply(200, 'second');
    });
    expect(await server.ask()).toMatchObject({ text: 'first', headers: { connection: 'close' } });
    await server.logged(/already has a reply/);
  });

  test('a reply leaves while the handler goes on working', async () => {
    const done = gate();
    const { ask } = await serve(async (req) => {
      await null;
      req.Reply(202, 'accepted');
      await done;
    });
    expect((await ask()).text).toBe('accepted');
    done.resolve();
  });

  test('a handler without MessageReceived or routes answers 501', async () => {
    expect((await (await serve(new HTTPHandler())).ask()).status).toBe(501);
  });
});

test('an HTTPResponse can be changed, and sent again', async () => {
  const response = new HTTPResponse(201, 'made', { A: '1', B: '2' }).AddHeader('a', 3);
  expect(response.FindHeader('A')).toBe('1, 3');
  const client = await (await serve((req) => req.SendReply(response))).open();
  expect(await client.ask()).toMatchObject({
    status: 201,
    text: 'made',
    headers: { a: '1, 3', b: '2' },
  });
  response.RemoveHeader('A').body = 'again';
  const reply = await client.ask();
  expect([reply.text, reply.headers.a, reply.headers.b]).toEqual(['again', undefined, '2']);
});

describe('BeginReply', () => {
  test('the head and each write leave without a Flush', async () => {
    const steps = [gate(), gate()];
    const server = await serve(async (req) => {
      const reply = req.BeginReply(200);
      await steps[0];
      io_printf(reply, '%s', 'one');
      await steps[1];
    });
    const client = (await server.open()).send(request());
    await client.until('\r\n\r\n');
    steps[0].resolve();
    await client.until('one');
    steps[1].resolve();
    expect((await client.reply()).text).toBe('one');
  });

  test('for HTTP/1.0 the body ends by closing', async () => {
    const server = await serve((req) => req.BeginReply(200).Write('body'));
    const client = (await server.open()).send('GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n');
    expect(await client.ended).toMatch(/Connection: close\r\n\r\nbody$/);
  });

  test.each([
    ['a throw', (reply) => Promise.reject(new Error(`wrote ${reply.Write('part')}`)), {}],
    [
      'an HTTPError',
      (reply) => Promise.reject(new HTTPError(404, `wrote ${reply.Write('part')}`)),
      {},
    ],
    ['too few bytes', (reply) => reply.Write('part'), { 'Content-Length': 9 }],
    [
      'too many bytes',
      (reply) => reply.Write('part') + reply.Write('and more'),
      { 'Content-Length': 9 },
    ],
  ])('%s cuts the connection, after the replies before it', async (_name, write, headers) => {
    const server = await serve((req) =>
      req.path === '/ok' ? req.Reply(200, 'ok') : write(req.BeginReply(200, headers)),
    );
    const client = (await server.open()).send(request('/ok') + request('/bad') + request('/ok'));
    expect((await client.reply()).text).toBe('ok');
    await expect(client.reply()).rejects.toThrow();
    expect(client.received).toMatch(/part(\r\n)?$/);
    await server.logged(/A request failed/);
  });

  test('a failed body that ends by closing ends in a reset', async () => {
    const seen = gate();
    const server = await serve(async (req) => {
      req.BeginReply(200).Write('part');
      await seen;
      throw new Error('late');
    });
    const client = (await server.open()).send('GET / HTTP/1.0\r\n\r\n');
    await client.until('part');
    seen.resolve();
    await client.ended;
    expect(client.error?.code).toBe('ECONNRESET');
  });

  test('a write after the handler has settled throws', async () => {
    let reply;
    const client = await (await serve((req) => void (reply = req.BeginReply(200)))).open();
    await client.ask();
    expect(() => reply.Write('late')).toThrow(/reply is over/);
  });

  test('a buffer may be reused once Flush has resolved', async () => {
    const size = 1_000_000;
    const { ask } = await serve(async (req) => {
      const reply = req.BeginReply(200);
      const buffer = Buffer.alloc(size);
      for (const letter of 'abcdefghij') {
        reply.Write(buffer.fill(letter));
        await reply.Flush();
      }
    });
    expect(
      (await ask()).text === [...'abcdefghij'].map((letter) => letter.repeat(size)).join(''),
    ).toBe(true);
  });
});

describe('a streamed body', () => {
  test('that fails cuts the connection and is logged', async () => {
    const server = await serve((req) =>
      req.Reply(
        200,
        (async function* () {
          yield 'part';
          throw new Error('source failed');
        })(),
      ),
    );
    await expect(server.ask()).rejects.toThrow();
    await server.logged(/source failed/);
  });

  test('is released when the client leaves, though it is silent', async () => {
    const source = new PassThrough();
    const server = await serve((req) => req.Reply(200, source));
    const client = (await server.open()).send(request());
    await client.until('\r\n\r\n');
    client.socket.destroy();
    await new Promise((resolve) => source.on('close', resolve));
    expect(server.records).toEqual([]);
  });

  test("HEAD gets the GET's headers and no bytes, and the source is released", async () => {
    const source = new PassThrough();
    const released = once(source, 'close');
    const stopped = gate();
    const server = await serve(async (req) => {
      if (req.path === '/stream') return req.Reply(200, source);
      if (req.path === '/') return req.Reply(200, 'hello');
      const reply = req.BeginReply(200);
      try {
        while (reply.Write('for ever')) await reply.Flush();
      } finally {
        stopped.resolve();
      }
    });
    const client = await server.open();
    expect((await client.ask('HEAD /')).headers['content-length']).toBe('5');
    expect((await client.ask('HEAD /stream')).headers['transfer-encoding']).toBe('chunked');
    expect((await client.ask('HEAD /endless')).status).toBe(200);
    expect((await client.ask('/')).text).toBe('hello');
    await Promise.all([released, stopped]);
    expect(server.records).toEqual([]);
  });
});

describe('GetReplyIO', () => {
  const raw = (text) =>
    serve((req) => {
      for (const character of text) io_printf(req.GetReplyIO(), '%s', character);
    });

  test.each([
    'HTTP/1.1 200 Fine\r\nContent-Length: 2\r\n\r\nhi',
    'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n',
  ])('keeps the connection after %j', async (text) => {
    http1Only();
    const client = await (await raw(text)).open();
    await client.ask();
    await client.ask();
    expect(client.received).toBe(text + text);
  });

  test.each([
    'HTTP/1.1 200 OK\r\n\r\nunframed',
    'HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nshort',
    'HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\nlong',
    'HTTP/1.1 200 OK\r\nContent-Length: 0\r\nConnection: close\r\n\r\n',
    'HTTP/1.1 100 Continue\r\n\r\n',
    'HTTP/1.0 200 OK\n\nbare',
  ])('closes after %j', async (text) => {
    http1Only();
    const client = await (await raw(text)).open();
    expect(await client.send(request() + request()).ended).toBe(text);
  });
});
