// A reply's body is sent as what it is, and its source is released on every way out.
import { createReadStream } from 'node:fs';
import { PassThrough } from 'node:stream';
import { gunzipSync } from 'node:zlib';
import { CompressHandler, FileHandler, HTTPError, HTTPHandler, HTTPResponse } from 'behttp';
import { describe, expect, test } from 'vitest';
import { scratch } from '../support/scratch.js';
import { gate, serve } from '../support/serve.js';
import { SOURCES, thenSilence } from '../support/sources.js';
import { request as requestText } from '../support/wire.js';

const TEXT = { 'Content-Type': 'text/plain' };
const GZIP = { 'Accept-Encoding': 'gzip' };
const replaceBy = (status, body) => (response) => Object.assign(response, { status, body });

function route(method, options, path = '/') {
  class Routes extends HTTPHandler {
    static {
      this.prototype.show = method;
      this.Route('GET', path, 'show', options);
    }
  }
  return new Routes();
}

describe.each(Object.keys(SOURCES))('a %s source is released', (kind) => {
  const attempt = (act) => {
    try {
      act();
    } catch {}
  };

  test.each([
    ['for HEAD', 'HEAD /', 200, (request, body) => request.Reply(200, body)],
    ['for a 204', '/', 204, (request, body) => request.Reply(204, body)],
    ['for a 205', '/', 205, (request, body) => request.Reply(205, body)],
    ['with a bad header', '/', 500, (request, body) => request.Reply(200, body, { a: '\n' })],
    ['with a bad status', '/', 500, (request, body) => request.Reply(7, body)],
    [
      'as a second reply',
      '/',
      201,
      (request, body) => request.Reply(201) ?? attempt(() => request.Reply(200, body)),
    ],
    [
      'when a filter replaces it',
      '/',
      304,
      (request, body) => request.BeforeReply(replaceBy(304)) ?? request.Reply(200, body),
    ],
    [
      'when a filter throws',
      '/',
      500,
      (request, body) => request.BeforeReply(() => null.x) ?? request.Reply(200, body),
    ],
    [
      'when the handler throws before its first byte',
      '/',
      409,
      (request, body) => {
        request.Reply(200, body);
        throw new HTTPError(409);
      },
    ],
    ['when it is returned and not sent', '/', 500, (_, body) => new HTTPResponse(200, body)],
  ])('%s', async (_, line, status, act) => {
    const released = gate();
    const { ask } = await serve((request) =>
      act(request, SOURCES[kind](thenSilence(), released.resolve)),
    );
    expect((await ask(line)).status).toBe(status);
    await released;
  });

  test.each([() => 'other', () => null.x])('when an after hook is %s', async (after) => {
    const released = gate();
    const show = () => SOURCES[kind](thenSilence(), released.resolve);
    await (await serve(route(show, { after }))).ask();
    await released;
  });
});

describe('what fails before its first byte is an error reply', () => {
  test.each([
    ['a missing file', (request) => request.Reply(200, createReadStream('/no/such/file'))],
    ['BeginReply and a throw', (request) => request.BeginReply(200) && null.x],
    ['GetReplyIO and a throw', (request) => request.GetReplyIO() && null.x],
    ['no byte of a length', (request) => void request.BeginReply(200, { 'Content-Length': 5 })],
    [
      'a missing file that is piped',
      (request) => void createReadStream('/no/such/file').pipe(request.BeginStream(200, TEXT)),
    ],
  ])('%s', async (_, act) => {
    const { open, logged } = await serve((request) => {
      if (request.path === '/compressed') request.CompressReply();
      return act(request);
    });
    const client = await open();
    for (const path of ['/', '/compressed'])
      expect((await client.ask(path, GZIP)).status).toBe(500);
    await logged(/A request failed/);
  });

  test('ErrorOccurred may give it, and the first writer cannot add to it', async () => {
    class Mending extends HTTPHandler {
      MessageReceived(request) {
        this.first = request.BeginReply(200);
        throw new Error('planned');
      }
      ErrorOccurred(_, request) {
        request.BeginReply(502).Write(`late: ${this.first.Write('stray')}`);
      }
    }
    expect(await (await serve(new Mending())).ask()).toMatchObject({
      status: 502,
      text: 'late: 0',
    });
  });

  test.each(['text/event-stream', 'text/plain'])(
    'a silent %s still gets its head',
    async (type) => {
      const { open } = await serve((request) =>
        request.Reply(200, new PassThrough(), { 'Content-Type': type }),
      );
      const client = (await open()).send(requestText());
      await client.until('\r\n\r\n');
      expect(client.received).toMatch(/^HTTP\/1.1 200/);
    },
  );
});

describe('values', () => {
  test('ErrorOccurred may return a response', async () => {
    class Teapot extends HTTPHandler {
      ErrorOccurred() {
        return new HTTPResponse(418);
      }
    }
    expect((await (await serve(new Teapot())).ask()).status).toBe(418);
  });

  test('a fetch Response that an after hook replaces is released', async () => {
    const released = gate();
    const show = () => new Response(new ReadableStream({ cancel: released.resolve }));
    expect((await (await serve(route(show, { after: () => 'other' }))).ask()).text).toBe('other');
    await released;
  });

  test('a generator may fill one buffer again and again', async () => {
    async function* letters() {
      const buffer = Buffer.alloc(3000);
      for (const letter of 'abc') yield buffer.fill(letter);
    }
    const { ask } = await serve((request) => request.Reply(200, letters()));
    expect((await ask()).text).toMatch(/^a{3000}b{3000}c{3000}$/);
  });

  const answer = async (value, options) => (await serve(route(value, options))).ask();

  test('a route may return a fetch Response, or null', async () => {
    const response = new Response('made', { status: 201, headers: { 'X-A': 'b' } });
    expect(await answer(() => response)).toMatchObject({
      status: 201,
      text: 'made',
      headers: { 'x-a': 'b' },
    });
    expect(await answer(() => null)).toMatchObject({ status: 200, text: 'null' });
    expect((await (await serve((request) => request.Reply(200, null))).ask()).text).toBe('');
  });

  test.each([
    () => new HTTPResponse(403),
    async () => new Response(null, { status: 403 }),
    () => new HTTPError(403),
  ])('a before hook of %s stops the route', async (before) => {
    let runs = 0;
    expect([(await answer(() => ++runs, { before })).status, runs]).toEqual([403, 0]);
  });

  test("a before hook's false is warned of", async () => {
    const { ask, logged } = await serve(route(() => 'ran', { before: () => false }));
    await ask();
    await logged(/does not stop the route/);
  });

  test.each([
    [new Response('a'), /SendReply/],
    [new HTTPResponse(200, 'a'), /SendReply/],
    [new Error('a'), /Send its fields/],
    [/a/, /Send its fields/],
    [new WeakMap(), /Send its fields/],
    [{ toJSON() {} }, /toJSON/],
    [Number.NaN, /plain data/],
    [1n, /plain data/],
    [Symbol('a'), /plain data/],
    [
      new (class Old {
        pipe() {}
      })(),
      /BeginStream/,
    ],
  ])('%o is refused as a body', async (body, remedy) => {
    const { ask, logged } = await serve((request) => request.Reply(200, body));
    expect((await ask()).status).toBe(500);
    await logged(remedy);
  });

  test('headers may be a flat list, and nothing that is not headers passes', async () => {
    const lists = [['Content-Type', 'text/html'], ['A'], [['A', 'b'], 'cd'], Promise.resolve({})];
    const { ask } = await serve((request) => request.Reply(200, '', lists[request.path.slice(1)]));
    expect((await ask('/0')).headers['content-type']).toBe('text/html');
    for (const path of ['/1', '/2', '/3']) expect((await ask(path)).status).toBe(500);
  });

  test('HEAD with no body has no length, and a 205 has no content', async () => {
    const { ask } = await serve((request) =>
      request.method === 'HEAD' ? request.Reply(200) : request.Reply(205, 'text'),
    );
    expect((await ask('HEAD /')).headers['content-length']).toBeUndefined();
    expect(await ask()).toMatchObject({ text: '', headers: { 'content-length': '0' } });
  });

  test('a parameter is never empty', async () => {
    class Routes extends HTTPHandler {
      static {
        this.Route('DELETE', '/users/:id', 'show');
        this.Route('GET', '/users/:id', 'show');
        this.Route('GET', '/*', 'show');
      }
      show({ params }) {
        return params;
      }
    }
    const { ask } = await serve(new Routes());
    expect((await ask('/users/')).text).toBe('{"*":"users/"}');
    expect((await ask('DELETE /users/')).status).toBe(405);
    expect((await (await serve(route(() => 1, {}, '/users/:id'))).ask('/users/')).status).toBe(404);
  });

  test('Redirect escapes a lone percent sign', async () => {
    const { ask } = await serve((request) => request.Redirect('/100% sure/%41'));
    expect((await ask()).headers.location).toBe('/100%25%20sure/%41');
  });

  test('ParseURI agrees with host behind a trusted proxy', async () => {
    const { ask } = await serve((request) => request.Reply(200, request.ParseURI().host), {
      trustProxy: ['127.0.0.1'],
    });
    const forwarded = { 'X-Forwarded-For': '192.0.2.1', 'X-Forwarded-Host': 'site.test' };
    expect((await ask('/', forwarded)).text).toBe('site.test');
  });
});

describe('filters', () => {
  test.each([
    [() => new Response('no', { status: 403 }), 403],
    [() => new Error('no'), 500],
  ])('the filter %s keeps the reply back', async (filter, status) => {
    const { ask } = await serve((request) => request.BeforeReply(filter) ?? request.Reply(200));
    expect((await ask()).status).toBe(status);
  });

  test('a response that an async filter returns is logged', async () => {
    const { ask, logged } = await serve((request) => {
      request.BeforeReply(async () => new HTTPResponse(403));
      request.Reply(200);
    });
    await ask();
    await logged(/changed the reply after it was sent/);
  });

  test('a stream that a filter puts in before it throws is released', async () => {
    const released = gate();
    const { ask } = await serve((request) => {
      request.BeforeReply((response) => {
        response.body = SOURCES.node(thenSilence(), released.resolve);
        throw new Error('planned');
      });
      request.Reply(200);
    });
    expect((await ask()).status).toBe(500);
    await released;
  });

  test('what a filter asks for is done to that reply', async () => {
    const { ask } = await serve((request) => {
      request.BeforeReply(() => {
        request.SetCookie('sid', '1');
        request.SetHeader('X-A', 'b');
        request.BeforeReply((response) => response.AddHeader('X-C', 'd'));
      });
      request.Reply(200);
    });
    expect((await ask()).headers).toMatchObject({
      'set-cookie': expect.stringMatching(/^sid=1;/),
      'x-a': 'b',
      'x-c': 'd',
    });
  });

  test.each([replaceBy(200, 'longer'), () => new HTTPResponse(200, 'longer')])(
    'a new body from %s gets a length of its own',
    async (filter) => {
      const { ask } = await serve((request) => {
        request.BeforeReply(filter);
        request.Reply(200, 'a', { 'Content-Length': 1 });
      });
      expect((await ask()).text).toBe('longer');
    },
  );

  test('a change that an async filter makes too late is logged', async () => {
    const { ask, logged } = await serve((request) => {
      request.BeforeReply(async (response) => response.AddHeader('A', await 'b'));
      request.Reply(200);
    });
    expect((await ask()).headers.a).toBeUndefined();
    await logged(/after it was sent/);
  });

  test('a writer whose reply is turned into a 304 is stopped, and the connection is kept', async () => {
    const { open, records } = await serve(async (request) => {
      request.BeforeReply(replaceBy(304));
      const writer = request.BeginReply(200);
      for (;;) await (writer.Write('more') && writer.Flush());
    });
    const client = await open();
    expect([(await client.ask()).status, (await client.ask()).status]).toEqual([304, 304]);
    expect(records.filter(({ level }) => level >= 40)).toEqual([]);
  });
});

describe('compression', () => {
  const compressing = (act) => serve((request) => request.CompressReply() ?? act(request));

  test('rows from a generator take under half their size', async () => {
    const rows = Array.from({ length: 3000 }, (_, id) => `${id},item ${id},in stock\n`);
    const { ask } = await compressing((request) =>
      request.Reply(
        200,
        (async function* () {
          yield* rows;
        })(),
        TEXT,
      ),
    );
    const { bytes } = await ask('/', GZIP);
    expect(String(gunzipSync(bytes))).toBe(rows.join(''));
    expect(bytes.length).toBeLessThan(rows.join('').length / 2);
  });

  test('a body that falls short of its length is cut', async () => {
    const { ask, logged } = await compressing((request) => {
      request.BeginReply(200, { ...TEXT, 'Content-Length': 5000 }).Write('a'.repeat(2000));
    });
    await expect(ask('/', GZIP)).rejects.toThrow();
    await logged(/LENGTH_MISMATCH/);
  });

  test('a digest of the plain bytes is dropped', async () => {
    const digests = { 'Content-Digest': 'sha-256=:a:', 'Repr-Digest': 'sha-256=:a:' };
    const { ask } = await compressing((request) => request.Reply(200, 'a'.repeat(2000), digests));
    expect((await ask('/', GZIP)).fields.join()).not.toMatch(/digest/i);
  });

  test.each([true, false])(
    "a file's 304 by date agrees with its 200 (compress: %s)",
    async (compress) => {
      const sizes = {
        'small.txt': 10,
        'a.txt': 5000,
        'a.png': 5000,
        'big.txt': 3e6,
        'big.png': 3e6,
      };
      const root = scratch(
        Object.fromEntries(Object.entries(sizes).map(([name, size]) => [name, 'a'.repeat(size)])),
      );
      const handler = new FileHandler({ root, compress });
      const { ask } = await serve(new CompressHandler({ handler }));
      const since = { 'If-Modified-Since': new Date(Date.now() + 60_000).toUTCString() };
      for (const name of Object.keys(sizes)) {
        const { etag, vary } = (await ask(`/${name}`, GZIP)).headers;
        const { status, headers } = await ask(`/${name}`, { ...GZIP, ...since });
        expect([name, status, headers.etag, headers.vary]).toEqual([name, 304, etag, vary]);
      }
    },
  );

  test.each([10, 5000])('304 and HEAD agree with the 200 of %i bytes', async (size) => {
    const { ask } = await compressing((request) => {
      const headers = { ...TEXT, ETag: '"a"', 'Content-Length': size };
      if (request.FindHeader('if-none-match')) request.Reply(304, null, { ETag: '"a"' });
      else request.Reply(200, request.method === 'HEAD' ? null : 'a'.repeat(size), headers);
    });
    const { etag, 'content-encoding': coding } = (await ask('/', GZIP)).headers;
    expect((await ask('/', { ...GZIP, 'If-None-Match': etag })).headers.etag).toBe(etag);
    const { headers } = await ask('HEAD /', GZIP);
    expect([headers.etag, headers['content-encoding']]).toEqual([etag, coding]);
  });
});
