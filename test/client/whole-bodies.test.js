// Every byte is sent and saved, or the call fails.
import { randomBytes } from 'node:crypto';
import { createReadStream, openAsBlob, readdirSync, readFileSync, truncateSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { Duplex, PassThrough, Readable } from 'node:stream';
import { pathToFileURL } from 'node:url';
import { DataIO, HTTPClientResponse } from 'behttp';
import { describe, expect, onTestFinished, test } from 'vitest';
import { scratch } from '../support/scratch.js';
import {
  failure,
  gate,
  httpServer,
  newClient,
  rawServer,
  reply,
  streamingServer,
} from '../support/servers.js';

async function* pieces() {
  yield 'a';
  yield Buffer.from('b');
}

describe('a value as a body', () => {
  test.each([
    ['an async generator function', () => pieces],
    [
      'a generator function',
      () =>
        function* () {
          yield* 'ab';
        },
    ],
    ['a function that returns text', () => async () => 'ab'],
    ['a function that returns a stream', () => () => Readable.from(pieces())],
    ['a function that returns what it wrote', () => (out) => out.Write('ab') && 'ab'],
    ['a fetch Response', () => new Response('ab')],
    ['a fetch Request', () => new Request('http://a.test', { method: 'PUT', body: 'ab' })],
    [
      'a SharedArrayBuffer',
      () => Object.assign(new Uint8Array(new SharedArrayBuffer(2)), [97, 98]).buffer,
    ],
  ])('%s is sent whole', async (_, body) => {
    const { url, seen } = await httpServer();
    await newClient().Put(url, body());
    expect(`${seen[0].body}`).toBe('ab');
  });

  test('a Response brings its type, and one of ours its body even after Text()', async () => {
    const { url, seen } = await httpServer();
    const client = newClient();
    const response = await client.Put(url, Response.json({ a: {} }));
    await response.Text();
    await client.Put(url, response.body);
    await client.Put(
      url,
      new (class {
        a = {};
      })(),
    );
    expect(seen.map(({ body }) => `${body}`)).toEqual(['{"a":{}}', 'ok', '{"a":{}}']);
    expect(seen[0].headers['content-type']).toBe('application/json');
  });

  const used = async (source, read) => {
    await read(source);
    return source;
  };
  const drain = (source) => Readable.from(source).toArray();
  test.each([
    ['an Error', () => new Error('lost')],
    ['a WritableStream', () => new WritableStream()],
    [
      'an object with private fields only',
      () =>
        new (class {
          #a = 1;
          get a() {
            return this.#a;
          }
        })(),
    ],
    ['a Map within an object', () => ({ a: new Map([[1, 2]]) })],
    ['a Blob within an array', () => [new Blob(['a'])]],
    ['an object whose toJSON gives nothing', () => ({ toJSON() {} })],
    ['a Response that has been read', () => used(new Response('a'), (each) => each.text())],
    ['a Node stream that has been read', () => used(Readable.from(['a']), drain)],
    ['a web stream that has been read', () => used(new Blob(['a']).stream(), drain)],
    [
      'a generator that has been sent',
      (url) => used(pieces(), (each) => newClient().Put(url, each)),
    ],
    ['a response of ours', (url) => newClient().Load(url)],
    [
      'a FileHandle',
      () =>
        used(open(join(scratch({ a: 'a' }), 'a')), async (file) =>
          onTestFinished(async () => (await file).close()),
        ),
    ],
    ['a function that returns an object', () => () => ({ a: 1 })],
    ['a function that returns a form', () => () => new URLSearchParams('a=1')],
    [
      'a function that does not wait for its stream',
      () => (out) => Readable.from(pieces()).on('data', (piece) => out.Write(piece)),
    ],
  ])('%s is refused, and the server gets no whole request', async (_, make) => {
    const [{ url, seen }, other] = [await httpServer(), await httpServer()];
    const client = newClient();
    const error = await failure(client.Put(url, await make(other.url)));
    expect(error.code).toMatch(/^BEHTTP_(?:INVALID_OPTION|UPLOAD_FAILED)$/);
    await client.Load(url);
    expect(seen.map(({ method }) => method)).toEqual(['GET']);
  });

  test('a producer that writes after it has returned fails the request', async () => {
    const arrived = gate();
    const { url } = await httpServer(() => arrived.resolve());
    const producer = (out) => void arrived.then(() => out.Write('late'));
    await expect(newClient().Put(url, producer)).rejects.toThrow('after it had returned');
  });

  test.each([0, 10])(
    'a Blob of 4 GiB and %i bytes is never sent as its remainder',
    async (rest) => {
      const path = join(scratch({ file: '' }), 'file');
      truncateSync(path, 2 ** 32 + rest);
      const blob = await openAsBlob(path);
      const { url, seen } = await httpServer();
      // Should Node come to count it rightly, the first progress ends the upload.
      const onProgress = ({ total }, request) => total > 2 ** 32 && request.Kill();
      const client = newClient({ onProgress });
      const expected = blob.size === rest ? 'BEHTTP_LENGTH_MISMATCH' : 'BEHTTP_ABORTED';
      expect((await failure(client.Put(url, blob))).code).toBe(expected);
      expect((await failure(client.PostForm(url, { blob }))).code).toBe(expected);
      await client.Put(url, new Blob([]));
      expect(seen.map(({ body }) => body.length)).toEqual([0]);
    },
  );

  test.each([
    ['a stream', (bytes) => Readable.from([bytes])],
    [
      'a producer that never flushes',
      (bytes) => (out) => {
        for (let at = 0; at < bytes.length; at += 4096) out.Write(bytes.subarray(at, at + 4096));
      },
    ],
  ])(
    'one long piece from %s leaves in steps, each of which resets the timeout',
    async (_, body) => {
      const bytes = randomBytes(4 << 20);
      const writes = [];
      const stream = new Duplex({
        read() {},
        writev(chunks, done) {
          writes.push(Buffer.concat(chunks.map(({ chunk }) => chunk)));
          setImmediate(done);
          if (writes.at(-1).subarray(-16).equals(bytes.subarray(-16))) this.push(reply(''));
        },
      });
      const headers = { 'Content-Length': bytes.length };
      await newClient({ connect: () => stream }).Put('http://a.test', body(bytes), { headers });
      expect(Math.max(...writes.map(({ length }) => length))).toBeLessThan(600_000);
      expect(Buffer.concat(writes).subarray(-bytes.length).equals(bytes)).toBe(true);
    },
  );
});

test.each([
  ['a Map', () => new Map([['a', 1]])],
  ['a record without a prototype', () => Object.assign(Object.create(null), { a: 1 })],
  ['a response', () => new HTTPClientResponse(200, 'a')],
])('a producer that returns %s is not taken for an empty one', async (_, body) => {
  const { url } = await httpServer();
  await expect(newClient().Put(url, body)).rejects.toThrow('wrote nothing and returned');
});

describe('a 2xx that comes before the body has left', () => {
  const LARGE = Buffer.alloc(24 << 20);
  const file = () => join(scratch({ a: LARGE }), 'a');
  const UPLOADS = [
    ['bytes', (client, url) => client.Put(url, LARGE)],
    ['a file stream', (client, url) => client.Put(url, createReadStream(file()))],
    ['PutDocument', (client, url) => client.PutDocument(pathToFileURL(file()), url)],
  ];

  test.each(UPLOADS)('waits for %s, so that Close cuts nothing', async (_, upload) => {
    const received = gate();
    const { url } = await streamingServer(async (request, response) => {
      response.flushHeaders();
      let count = 0;
      request.on('data', ({ length }) => (count += length) === LARGE.length && received.resolve());
    });
    const client = newClient();
    const { request } = await upload(client, url);
    expect(request.bodyWritten).toBe(LARGE.length);
    await received;
  });

  const hangingUp = () => rawServer((socket) => socket.pause().end(reply('')));

  test.each(UPLOADS)('fails %s if the server then hangs up', async (_, upload) => {
    const error = await failure(upload(newClient(), (await hangingUp()).url));
    expect(error.code).toBe('BEHTTP_CONNECTION_CLOSED');
  });

  test('does not block an echo', async () => {
    const { url } = await streamingServer((request, response) => request.pipe(response));
    expect((await (await newClient().Put(url, LARGE)).Bytes()).length).toBe(LARGE.length);
  });

  test.each([
    [
      'a generator',
      async function* () {
        for (;;) yield LARGE;
      },
    ],
    ['an open stream', new PassThrough()],
  ])('fails %s if the server hangs up after it', async (_, body) => {
    const error = await failure(newClient().Put((await hangingUp()).url, body));
    expect(error.code).toBe('BEHTTP_CONNECTION_CLOSED');
  });

  test('fails at the end of a reply that an open stream does not outlive', async () => {
    const { url, sockets } = await rawServer((socket) => socket.write(reply('ab').slice(0, -1)));
    const response = await newClient().Put(url, new PassThrough());
    sockets[0].end('b');
    expect((await failure(response.Text())).code).toBe('BEHTTP_CONNECTION_CLOSED');
  });

  test('Sent() rejects if there never was a connection', async () => {
    const connect = () => Promise.reject(new Error('down'));
    const request = newClient({ connect }).NewRequest('PUT', 'http://a.test', { body: 'a' });
    expect(await failure(request.Send())).toBe(await failure(request.Sent()));
  });

  test('leaves the word on a stream that stays open to Sent()', async () => {
    const { url, sockets } = await rawServer((socket) => socket.write(reply('')));
    const cut = await newClient().Put(url, new PassThrough());
    sockets[0].end();
    expect((await failure(cut.request.Sent())).code).toBe('BEHTTP_CONNECTION_CLOSED');
    const request = newClient().NewRequest('PUT', (await httpServer()).url, { body: pieces });
    expect((await failure(request.Sent())).code).toBe('BEHTTP_INVALID_STATE');
    await request.Send();
    await expect(request.Sent()).resolves.toBeUndefined();
  });
});

describe('a body that a filter has read', () => {
  const CONTENT = 'abc'.repeat(200_000);
  const SAVERS = {
    async LoadToFile(client, url) {
      const path = join(scratch(), 'a');
      await client.LoadToFile(url, path);
      return readFileSync(path, 'utf8');
    },
    async LoadToStream(client, url) {
      const stream = new PassThrough();
      const saved = stream.toArray();
      await client.LoadToStream(url, stream);
      stream.end();
      return (await saved).join('');
    },
    async PutDocument(client, url) {
      const target = await httpServer();
      await client.PutDocument(url, target.url, { override: ['after'] });
      return `${target.seen[0].body}`;
    },
  };

  describe.each(Object.entries(SAVERS))('%s', (_, save) => {
    const after = async (filter) => {
      const { url } = await httpServer((_, response) => response.end(CONTENT));
      return save(newClient({ after: [filter] }), url);
    };

    test.each([
      ['Text()', (response) => response.Text()],
      ['a Text() that was not awaited', (response) => void response.Text()],
      [
        'a new body',
        async (response) => {
          response.body = DataIO.From(await response.Text());
        },
      ],
    ])('has all of it after %s', async (_, filter) => {
      expect((await after(filter)) === CONTENT).toBe(true);
    });

    test('fails if some of it is gone', async () => {
      await expect(after((response) => response.body.Read(1))).rejects.toThrow(
        'filter has used up',
      );
    });
  });

  test('reaches errorStream and LoadRules too', async () => {
    const { url } = await httpServer((request, out) =>
      out.writeHead(request.url === '/' ? 200 : 500).end('Fail *'),
    );
    const errorStream = new PassThrough();
    const client = newClient({ after: [(response) => response.Text()], errorStream });
    await client.Load(`${url}/error`);
    await client.LoadRules(url);
    expect([`${errorStream.read()}`, (await failure(client.Load(url))).code]).toEqual([
      'Fail *',
      'BEHTTP_URL_FORBIDDEN',
    ]);
  });
});

test('a stream that has ended takes no reply in silence', async () => {
  const saving = newClient().LoadToStream((await httpServer()).url, new PassThrough().end());
  expect((await failure(saving)).code).toBe('BEHTTP_SAVE_FAILED');
});

describe('resume', () => {
  const MODIFIED = 'Last-Modified: Thu, 01 Jan 2015 00:00:00 GMT\r\n';
  const OLD = `${MODIFIED}Date: Thu, 01 Jan 2015 00:00:01 GMT\r\n`;
  const TAG = 'ETag: "1"\r\n';
  const cut = (lines) => reply('abcdef', lines).slice(0, -3);
  const rest = (lines, body = 'def') =>
    reply(body, `${lines}Content-Range: bytes 3-${body.length + 2}/${body.length + 3}\r\n`).replace(
      '200',
      '206',
    );
  const to = (path) =>
    reply('', `Location: ${path}\r\nConnection: close\r\n`).replace('200', '302');
  const NEW = reply('NEW');

  test.each([
    ['goes on by a strong date', [cut(OLD), rest(MODIFIED)], 'abcdef'],
    ['goes on behind the same redirect', [to('/a'), cut(TAG), to('/a'), rest(TAG)], 'abcdef'],
    ['starts over behind another', [to('/a'), cut(OLD), to('/b'), rest(OLD), to('/b'), NEW], 'NEW'],
    ['starts over at another length', [cut(TAG), rest(TAG, 'defg'), NEW], 'NEW'],
    ['starts over if the part has no tag', [cut(TAG), rest(''), NEW], 'NEW'],
    [
      'starts over in another coding',
      [cut(TAG), rest(`${TAG}Content-Encoding: br\r\n`), NEW],
      'NEW',
    ],
    [
      'asks for all if the date is from the same second',
      [cut(OLD.replace(':01', ':00')), NEW],
      'NEW',
    ],
    ['asks for all if there was no Date', [cut(MODIFIED), NEW], 'NEW'],
  ])('%s', async (name, replies, expected) => {
    const { url, heads } = await rawServer(
      (socket, _, count) => count === 1 && socket.end(replies.shift()),
    );
    const folder = scratch();
    const load = () => newClient().LoadToFile(url, join(folder, 'a'), { resume: true });
    await failure(load());
    await load();
    expect([readFileSync(join(folder, 'a'), 'utf8'), readdirSync(folder), replies]).toEqual([
      expected,
      ['a'],
      [],
    ]);
    expect(heads.join().includes('If-Range')).toBe(!name.startsWith('asks for all'));
  });
});
