import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { connect as connectTLS } from 'node:tls';
import { describe, expect, test } from 'vitest';
import { certificate } from '../../support/certificates.js';
import {
  data,
  END_STREAM,
  get,
  HELLO,
  initialWindow,
  post,
  trailers,
  widen,
} from '../../support/frames.js';
import { ROOT } from '../../support/programs.js';
import { gate, serve } from '../../support/serve.js';
import { RawClient } from '../../support/wire.js';
import { openSession, serveHttp2 } from './client.js';

const version = (request) => request.Reply(200, `${request.version} ${request.remoteHost}`);

describe('choosing the protocol', () => {
  test('a plain port takes both, also when the first bytes come one by one', async () => {
    const { frames, open } = await serveHttp2(version);
    const client = frames('');
    for (const byte of HELLO.slice(0, 20))
      await new Promise((done) => client.socket.write(byte, () => setImmediate(done)));
    expect((await client.send(HELLO.slice(20) + get(1)).reply(1)).text).toBe('2.0 127.0.0.1');
    const old = (await open()).send('PR');
    await new Promise(setImmediate);
    expect((await old.send('OPFIND / HTTP/1.1\r\nHost: h\r\n\r\n').reply()).text).toBe(
      '1.1 127.0.0.1',
    );
  });

  test('its code is in a file of its own, which nothing imports before it is needed', () => {
    const read = (name) => readFileSync(join(ROOT, 'dist', name), 'utf8');
    const files = readdirSync(join(ROOT, 'dist')).filter((name) => name.endsWith('.js'));
    const holders = files.filter((name) => read(name).includes('ENHANCE_YOUR_CALM'));
    expect(holders).toEqual(['choose-protocol.js']);
    expect(files.filter((name) => read(name).includes(`from './${holders[0]}'`))).toEqual([]);
  });

  test('with the option off, the preface gets a 505', async () => {
    const client = await (await serve(version)).open();
    expect((await client.send(HELLO).reply()).status).toBe(505);
  });

  test.each([
    [true, 'h2'],
    [false, 'http/1.1'],
  ])('with http2: %s, ALPN picks %s', async (http2, expected) => {
    const tls = certificate();
    const { port } = await serve(version, { http2, tls });
    const dial = (ALPNProtocols) =>
      connectTLS({ host: '127.0.0.1', port, ca: tls.cert, ALPNProtocols });
    const socket = dial(['http/1.1', 'h2']);
    await once(socket, 'secureConnect');
    expect(socket.alpnProtocol).toBe(expected);
    const client = http2
      ? openSession('https://test', { createConnection: () => socket })
      : new RawClient(socket);
    expect((await client.ask()).text).toMatch(http2 ? /^2\.0/ : /^1\.1/);
    expect((await new RawClient(dial()).ask()).text).toMatch(/^1\.1/);
  });

  test('a PROXY header may come first, in the same packet', async () => {
    const { frames } = await serveHttp2(version, { proxyProtocol: true });
    const client = frames(`PROXY TCP4 192.0.2.1 192.0.2.2 4000 80\r\n${HELLO}${get(1)}`);
    expect((await client.reply(1)).text).toBe('2.0 192.0.2.1');
  });

  test('a connection that says nothing is closed, and gives its slot back', async () => {
    const { port, ask } = await serveHttp2(version, {
      acceptanceCount: 1,
      timeouts: { idle: 200 },
    });
    await once(connect(port, '127.0.0.1').resume(), 'close');
    expect((await ask()).status).toBe(200);
  });
});

describe('bodies', () => {
  test('large ones cross in both directions at once, with no Content-Length', async () => {
    const { session } = await serveHttp2((request) => request.Reply(200, request.body));
    const client = session();
    const bodies = Array.from({ length: 10 }, (_, n) => randomBytes(n === 0 ? 3e6 : 2e5));
    const replies = await Promise.all(bodies.map((body) => client.ask('/', {}, body)));
    expect(replies.every(({ bytes }, n) => bytes.equals(bodies[n]))).toBe(true);
  });

  test('one that is never read holds up no other, and is skipped after its reply', async () => {
    const done = gate();
    const { session } = await serveHttp2(async (request) => {
      request.Reply(
        200,
        request.path === '/deaf' ? await done : `${(await request.Bytes()).length}`,
      );
    });
    const client = session();
    const deaf = client.ask('/deaf', {}, Buffer.alloc(1e6));
    expect((await client.ask('/', {}, Buffer.alloc(1e6))).text).toBe('1000000');
    done.resolve('early');
    expect((await deaf).text).toBe('early');
  });

  test('a large one that is refused is stopped, after the reply and with no error', async () => {
    const { frames } = await serveHttp2((request) => request.Reply(403, 'no'));
    const client = frames(HELLO + post(1, { 'content-length': 2e6 }) + data(1, 'begun'));
    await client.until(() => client.all('RST_STREAM').length > 0);
    expect(client.frames.slice(-2)).toMatchObject([
      { text: 'no', ends: true },
      { reason: 'NO_ERROR' },
    ]);
    expect(client.all('WINDOW_UPDATE', 1)).toEqual([]);
  });

  test('a handler may reply first and read afterwards', async () => {
    const read = gate();
    const { frames } = await serveHttp2(async (request) => {
      request.Reply(202);
      read.resolve([await request.Text(), request.trailers]);
    });
    const client = frames(HELLO + post(1));
    await client.reply(1);
    client.send(data(1, 'late') + trailers(1, { sum: '4' }));
    expect(await read).toEqual(['late', { sum: '4' }]);
  });

  test.each([
    ['its handler has settled', ''],
    ['it has ended', data(1, '', END_STREAM)],
  ])('one that waits on its window keeps a success from ending until %s', async (_name, last) => {
    const done = gate();
    const { frames } = await serveHttp2(async (request) => {
      request.Reply(200, 'early');
      await done;
    });
    const client = frames(HELLO + post(1) + data(1, 'x'.repeat(13_107)).repeat(5));
    await client.until(() => client.stream(1).text === 'earl');
    await client.sync();
    expect(client.stream(1).ended).toBeUndefined();
    if (last) client.send(last);
    else done.resolve();
    expect(await client.reply(1)).toMatchObject({ text: 'early', ended: true });
    expect(client.frames.at(-2).type === 'WINDOW_UPDATE').toBe(!last);
    done.resolve();
  });

  test('one that lies unread keeps a success from ending for timeouts.body at most', async () => {
    const handler = async (request) => {
      request.Reply(200, 'early');
      await once(request.signal, 'abort');
    };
    const { frames } = await serveHttp2(handler, { timeouts: { body: 100 } });
    const client = frames(HELLO + post(1) + data(1, 'x'.repeat(13_107)).repeat(5));
    expect(await client.reply(1)).toMatchObject({ text: 'early', ended: true });
  });

  test('one that is shorter than its Content-Length never looks whole', async () => {
    const read = gate();
    const { frames } = await serveHttp2((request) =>
      request.Text().then(read.resolve, read.resolve),
    );
    const client = frames(HELLO + post(1, { 'content-length': 9 }));
    await client.sync();
    expect((await client.send(data(1, 'short', END_STREAM)).reply(1)).ended).toBe('PROTOCOL_ERROR');
    expect((await read).cause.code).toBe('BEHTTP_LENGTH_MISMATCH');
  });

  test.each([
    [413, 'limits.bodyBytes', post(1, { 'content-length': 4 })],
    [413, 'limits.bodyBytes', post(1) + data(1, 'four')],
    [408, 'timeouts.body', post(1) + data(1, 'a')],
    [431, 'limits.headers', get(1, { a: Array(200).fill('1') })],
  ])('%i names %s, is logged, and keeps the connection', async (status, cause, text) => {
    const options = { limits: { bodyBytes: 3 }, timeouts: { body: 100 }, accessLog: true };
    const { frames, logged } = await serveHttp2(
      async (request) => request.Reply(200, await request.Text()),
      options,
    );
    const client = frames(HELLO + text);
    expect(await client.reply(1)).toMatchObject({ status, text: expect.stringContaining(cause) });
    await logged(new RegExp(`"status":${status}`));
    expect((await client.send(get(3)).reply(3)).status).toBe(200);
  });
});

describe('replies', () => {
  test('one that is paused waits in Flush, and holds up no other', async () => {
    let flushed = false;
    const { frames } = await serveHttp2(async (request) => {
      const reply = request.BeginReply(200);
      reply.Write(request.path);
      await reply.Flush();
      flushed ||= request.path === '/paused';
    });
    const client = frames(HELLO + initialWindow(2) + get(1, { ':path': '/paused' }) + get(3));
    await client.reply(3);
    expect([client.stream(1).text, flushed]).toEqual(['/p', false]);
    expect([(await client.send(widen(1, 5)).reply(1)).text, flushed]).toEqual(['/paused', true]);
  });

  test('a small one overtakes a large one', async () => {
    const { frames } = await serveHttp2((request) =>
      request.Reply(200, Buffer.alloc(request.path === '/' ? 2e6 : 1)),
    );
    const client = frames(
      HELLO + initialWindow(2e6) + widen(0, 2e6) + get(1) + get(3, { ':path': '/small' }),
    );
    await client.reply(1);
    expect(client.all('DATA').findIndex(({ id }) => id === 3)).toBeLessThan(40);
    expect(client.stream(3).ended).toBe(true);
  });

  test('one of known length ends with its last byte, while the handler goes on', async () => {
    const { frames } = await serveHttp2(async (request) => {
      request.BeginReply(200, { 'Content-Length': 2 }).Write('hi');
      await once(request.signal, 'abort');
    });
    expect(await frames(HELLO + get(1)).reply(1)).toMatchObject({ text: 'hi', ended: true });
  });

  test('one that fails is reset after what was written, and the connection goes on', async () => {
    const { frames } = await serveHttp2((request) => {
      request.BeginReply(200).Write('part');
      if (request.path === '/bad') throw new Error('late');
    });
    const client = frames(HELLO + get(1, { ':path': '/bad' }));
    expect(await client.reply(1)).toMatchObject({ text: 'part', ended: 'INTERNAL_ERROR' });
    expect((await client.send(get(3)).reply(3)).ended).toBe(true);
  });

  test('one that is cut while its handler waits for the body aborts that handler', async () => {
    const read = gate();
    const { frames } = await serveHttp2(async (request) => {
      request.Reply(
        200,
        (async function* () {
          yield 'part';
          throw new Error('late');
        })(),
      );
      await request.Text().then(read.resolve, read.resolve);
    });
    expect((await frames(HELLO + post(1)).reply(1)).ended).toBe('INTERNAL_ERROR');
    expect((await read).code).toBe('BEHTTP_CONNECTION_CLOSED');
  });

  test('one of a slow handler leaves before the requests that came with it have run', async () => {
    const seen = [];
    const { frames } = await serveHttp2((request) => {
      seen.push(client.stream(1).ended);
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
      request.Reply(200);
    });
    const client = frames(HELLO + [1, 3, 5, 7, 9].map((id) => get(id)).join(''));
    await client.reply(9);
    expect(seen.at(-1)).toBe(true);
  });

  test.each(['AcceptWebSocket', 'Upgrade', 'TakeSocket'])(
    '%s sends the client to HTTP/1.1',
    async (method) => {
      const { frames, records } = await serveHttp2((request) => request[method]());
      const client = frames(HELLO + get(1));
      expect(await client.reply(1)).toMatchObject({ blocks: [], ended: 'HTTP_1_1_REQUIRED' });
      await client.sync();
      expect(records).toEqual([]);
    },
  );
});

describe('what is printed to GetReplyIO', () => {
  const OK = 'HTTP/1.1 200 OK\r\n';
  const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n`;

  describe.each([
    ['whole', (text) => [text]],
    ['byte by byte', (text) => [...text]],
  ])('%s', (_name, pieces) => {
    test.each([
      [`${OK}Content-Length: 2\r\nKeep-Alive: 1\r\n\r\nhi, and more`, { text: 'hi', ended: true }],
      [`${CHUNKED}0\r\nSum: 2\r\n\r\n`, { text: 'hi', blocks: [{}, { sum: '2' }], ended: true }],
      ['HTTP/1.0 404 No\nA: 1\n\na\nb', { status: 404, headers: { a: '1' }, text: 'a\nb' }],
      [`HTTP/1.1 103 Hints\r\nLink: <a>\r\n\r\n${OK}\r\n`, { blocks: [{ link: '<a>' }, {}] }],
      [CHUNKED, { text: 'hi', ended: 'INTERNAL_ERROR' }],
      [`${OK}Content-Length: 9\r\n\r\nhi`, { text: 'hi', ended: 'INTERNAL_ERROR' }],
      ['HTTP/1.1 101 Go\r\n\r\n', { ended: 'HTTP_1_1_REQUIRED' }],
      ['hello\n', { ended: 'INTERNAL_ERROR' }],
      ['', { ended: 'INTERNAL_ERROR' }],
    ])('%j', async (text, expected) => {
      const { frames, records } = await serveHttp2((request) => {
        const io = request.GetReplyIO();
        for (const piece of pieces(text)) io.Write(piece);
      });
      expect(await frames(HELLO + get(1)).reply(1)).toMatchObject(expected);
      expect(records).toHaveLength(expected.ended === 'INTERNAL_ERROR' ? 1 : 0);
    });
  });
});
