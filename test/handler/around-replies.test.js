// What an application does before, beside and after its reply.
import { once } from 'node:events';
import { get } from 'node:http';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { HTTPError, HTTPHandler } from 'behttp';
import { describe, expect, test } from 'vitest';
import { gate, handlerOf, http1Only, serve } from '../support/serve.js';
import { SOURCES, thenSilence } from '../support/sources.js';
import { request as requestText } from '../support/wire.js';

const errorsIn = (records) => records.filter(({ level }) => level >= 50);

describe('SetHeader', () => {
  test("the latest counts, the reply's own wins, and cookies and Vary add up", async () => {
    const { ask } = await serve((request) => {
      for (const value of ['old', 'set']) for (const name of 'AB') request.SetHeader(name, value);
      request.SetHeader('C', 'set');
      request.SetHeader('c', undefined);
      request.SetHeader('Content-Type', 'text/html');
      request.SetHeader('Set-Cookie', 'a=1');
      request.SetHeader('Vary', 'Cookie');
      request.Reply(200, '<p>', { b: 'own', 'Set-Cookie': 'b=2', Vary: 'Accept' });
    });
    const { headers } = await ask();
    expect(headers).toMatchObject({ a: 'set', b: 'own', vary: 'Accept, Cookie' });
    expect([headers.c, headers['content-type']]).toEqual([undefined, 'text/html']);
    expect(headers['set-cookie']).toBe('b=2, a=1');
  });

  test('an error gets them, but for those that describe the body that was meant', async () => {
    const { ask } = await serve((request) => {
      request.SetHeader('Content-Type', 'text/html');
      request.SetHeader('Content-Security-Policy', 'sandbox');
      throw new HTTPError(404, '<script>');
    });
    expect((await ask()).headers).toMatchObject({
      'content-type': 'text/plain; charset=utf-8',
      'content-security-policy': 'sandbox',
    });
  });

  test.each([
    (request) => request.SetHeader('A', 'b\r\nC: d'),
    (request) => request.SetHeader('Content-Length', 1),
    (request) => request.SetTrailer('Content-Length', 1),
    (request) => request.SendHints({ Link: '\n' }),
  ])('%s throws', async (act) => {
    const { ask, logged } = await serve((request) => act(request) ?? request.Reply(200));
    expect((await ask()).status).toBe(500);
    await logged(/BEHTTP_INVALID_HEADER/);
  });
});

describe('SetTrailer', () => {
  test.each([
    (request) => request.SetTrailer('X-Sum', 7) ?? request.Reply(200, 'body'),
    (request) => request.BeginReply(200).Write('body') && request.SetTrailer('X-Sum', 7),
    (request) => {
      request.CompressReply();
      request.BeginStream(200).end('body');
      request.SetTrailer('X-Sum', 6);
      request.SetTrailer('x-sum', 7);
    },
  ])('%s', async (act) => {
    const [response] = await once(get((await serve(act)).url, { agent: false }), 'response');
    expect([await text(response), response.trailers]).toEqual(['body', { 'x-sum': '7' }]);
  });

  test("is not sent with an error's reply", async () => {
    const { ask } = await serve((request) => request.SetTrailer('X-Outcome', 'fine') ?? null.x);
    // With trailers there would be no length.
    expect(await ask()).toMatchObject({ status: 500, headers: { 'content-length': '22' } });
  });

  test('throws once a length has been announced', async () => {
    const { ask, logged } = await serve((request) => {
      request.BeginReply(200, { 'Content-Length': 2 }).Write('a');
      request.SetTrailer('X-Sum', 7);
    });
    await expect(ask()).rejects.toThrow();
    await logged(/takes no trailers/);
  });
});

test('SendHints sends a 103 while the handler is at work', async () => {
  const hinted = gate();
  const { open } = await serve(async (request) => {
    request.SendHints({ Link: '</a.css>; rel=preload' });
    await hinted;
    request.Reply(200);
  });
  const client = await open();
  expect(await client.ask()).toMatchObject({
    status: 103,
    headers: { link: '</a.css>; rel=preload' },
  });
  hinted.resolve();
  expect((await client.reply()).status).toBe(200);
});

describe('BeginStream', () => {
  test('the reply ends when the stream does, not when the handler returns', async () => {
    const { ask } = await serve((request) => {
      Readable.from(['a', 'b']).pipe(request.BeginStream(201));
    });
    expect(await ask()).toMatchObject({ status: 201, text: 'ab' });
  });

  test.each(['GET', 'HEAD'])('what is piped in is released when a %s is over', async (method) => {
    const over = gate();
    const released = gate();
    const { open, records } = await serve(async (request) => {
      const stream = request.BeginStream(200);
      SOURCES.node(thenSilence('a'), released.resolve).pipe(stream);
      request.AfterReply(over.resolve);
      await once(stream, 'finish');
    });
    const client = (await open()).send(requestText(`${method} /`));
    await client.until('\r\n\r\n');
    if (method === 'GET') client.socket.resetAndDestroy();
    await Promise.all([released, over]);
    expect(errorsIn(records)).toEqual([]);
  });
});

describe('AfterReply', () => {
  test('holds up no request, and a quit waits for it', async () => {
    const mayEnd = gate();
    const events = [];
    const { open, listener } = await serve((request) => {
      request.AfterReply(() => mayEnd.then(() => events.push('work')));
      request.Reply(200);
    });
    const client = await open();
    await client.ask();
    await client.ask();
    const quit = listener.Quit().then(() => events.push('quit'));
    await client.ended;
    mayEnd.resolve();
    await quit;
    expect(events).toEqual(['work', 'work', 'quit']);
  });

  test('runs after an error too, and its own failure is logged', async () => {
    const { ask, logged } = await serve((request) => {
      request.AfterReply(() => Promise.reject(new Error('planned')));
      throw new HTTPError(404);
    });
    expect((await ask()).status).toBe(404);
    expect((await logged(/Work after a reply failed/)).err.message).toBe('planned');
  });
});

describe('a deadline', () => {
  function slow(show, members) {
    class Slow extends HTTPHandler {
      static {
        Object.assign(this.prototype, { show }, members);
        this.Route('GET', '/', 'show', { deadline: 20 });
        this.Route('GET', '/patient', 'show', { deadline: 60_000 });
      }
    }
    return new Slow();
  }
  const routes = (show, ErrorOccurred) => serve(slow(show, ErrorOccurred && { ErrorOccurred }));

  test('leaves a route in time alone', async () => {
    expect((await (await routes(async () => 'quick')).ask('/patient')).text).toBe('quick');
  });

  test('gives a 503 and aborts the signal, and what comes late is dropped and released', async () => {
    const [answered, released] = [gate(), gate()];
    let reason;
    const { ask, records } = await routes(async (request) => {
      await answered;
      reason = request.signal.reason;
      request.SetCookie('late', '1');
      request.Reply(200, 'late');
      return SOURCES.node(thenSilence(), released.resolve);
    });
    expect((await ask()).status).toBe(503);
    answered.resolve();
    await released;
    expect(reason).toMatchObject({ status: 503, code: 'BEHTTP_TIMEOUT' });
    expect(errorsIn(records)).toEqual([]);
    expect(records.some(({ msg }) => /overran its deadline/.test(msg))).toBe(true);
  });

  test('goes through ErrorOccurred', async () => {
    const { ask } = await routes(
      () => new Promise(() => {}),
      ({ status, code }, request) => request.Reply(status, { code }),
    );
    expect(await ask()).toMatchObject({ status: 503, text: '{"code":"BEHTTP_TIMEOUT"}' });
  });

  test('drops what the route returns while ErrorOccurred is at work', async () => {
    const { ask } = await routes(
      ({ signal }) => once(signal, 'abort').then(() => 'late'),
      async ({ status }, request) => {
        await new Promise((resolve) => setImmediate(resolve));
        request.Reply(status, 'sorry');
      },
    );
    expect(await ask()).toMatchObject({ status: 503, text: 'sorry' });
  });

  test.each([
    ['Reply', (request) => request.Reply(200, 'late')],
    ['SendReply', (request) => request.SendReply(new Response('late'))],
    ['BeginReply', (request) => request.BeginReply(200).Write('late')],
    ['BeginStream', (request) => request.BeginStream(200).end('late')],
    ['BeginEvents', (request) => request.BeginEvents().Send('late')],
    ['GetReplyIO', (request) => request.GetReplyIO().Write('HTTP/1.1 204 Late\r\n\r\n')],
    ['PassTo', (request) => request.PassTo(handlerOf((inner) => inner.Reply(200, 'late')))],
    ['SetHeader', (request) => request.SetHeader('Set-Cookie', 'late=1')],
    ['SetCookie', (request) => request.SetCookie('late', '1')],
    ['BeforeReply', (request) => request.BeforeReply((reply) => (reply.status = 200))],
  ])('drops a late %s while ErrorOccurred is at work', async (_name, act) => {
    const [asked, acted] = [gate(), gate()];
    const { ask, records } = await routes(
      async (request) => {
        request.note = 'sorry';
        await asked;
        act(request);
        acted.resolve();
      },
      async ({ status }, request) => {
        asked.resolve();
        await acted;
        request.Reply(status, request.note);
      },
    );
    const reply = await ask();
    expect(reply).toMatchObject({ status: 503, text: 'sorry' });
    expect(reply.headers['set-cookie']).toBeUndefined();
    expect(errorsIn(records)).toEqual([]);
  });

  test.each(['Upgrade', 'AcceptWebSocket', 'TakeSocket'])(
    'throws its error at a late %s, and leaves the connection to ErrorOccurred',
    async (method) => {
      http1Only();
      const [asked, acted] = [gate(), gate()];
      const { ask, records } = await routes(
        (request) => {
          const late = asked.then(() => request[method]());
          late.then(acted.resolve, ({ code }) => acted.resolve(code));
          return late;
        },
        async ({ status }, request) => {
          asked.resolve();
          request.Reply(status, String(await acted));
        },
      );
      const reply = await ask('/', {
        Connection: 'Upgrade',
        Upgrade: 'websocket',
        'Sec-WebSocket-Version': '13',
        'Sec-WebSocket-Key': Buffer.alloc(16).toString('base64'),
      });
      expect(reply).toMatchObject({ status: 503, text: 'BEHTTP_TIMEOUT' });
      expect(errorsIn(records)).toEqual([]);
    },
  );

  test('drops a reply that the signal itself sets off', async () => {
    const { ask } = await routes((request) => {
      request.signal.addEventListener('abort', () => request.Reply(200, 'late'));
      return once(request.signal, 'abort').then(() => request.Reply(200, 'later'));
    });
    expect((await ask()).status).toBe(503);
  });

  test.each(['before', 'after'])(
    'releases a body that comes %s the 503, though its route never ends',
    async (when) => {
      const [due, released] = [gate(), gate()];
      const { ask } = await routes(
        async (request) => {
          await due;
          request.Reply(200, SOURCES.node(thenSilence(), released.resolve));
          await new Promise(() => {});
        },
        async () => {
          if (when === 'after') return;
          due.resolve();
          await released;
        },
      );
      expect((await ask()).status).toBe(503);
      due.resolve();
      await released;
    },
  );

  test('drops the reply of a handler that the route had passed to, for an outer hook', async () => {
    const [asked, acted] = [gate(), gate()];
    const inner = handlerOf((request) =>
      asked.then(() => acted.resolve(request.Reply(200, 'late'))),
    );
    const routed = slow((request) => request.PassTo(inner));
    class Outer extends HTTPHandler {
      MessageReceived(request) {
        return request.PassTo(routed);
      }
      async ErrorOccurred({ status }, request) {
        asked.resolve();
        await acted;
        request.Reply(status, 'sorry');
      }
    }
    expect(await (await serve(new Outer())).ask()).toMatchObject({ status: 503, text: 'sorry' });
  });

  test("can be caught in the handler's own MessageReceived", async () => {
    function MessageReceived(request) {
      const running = HTTPHandler.prototype.MessageReceived.call(this, request);
      return running.catch(() => request.Reply(504, 'caught'));
    }
    const { ask } = await serve(slow(() => new Promise(() => {}), { MessageReceived }));
    expect(await ask()).toMatchObject({ status: 504, text: 'caught' });
  });

  test('cuts a reply that its route ends on hearing of it', async () => {
    const { ask } = await routes((request) => {
      const reply = request.BeginReply(200);
      reply.Write('part');
      request.signal.addEventListener('abort', () => reply.Close());
      return once(request.signal, 'abort');
    });
    await expect(ask()).rejects.toThrow();
  });

  test('cuts a reply that has begun, though its route never ends', async () => {
    const { ask } = await routes((request) => {
      request.BeginReply(200).Write('part');
      return new Promise(() => {});
    });
    await expect(ask()).rejects.toThrow();
  });
});

test.each([false, true])(
  'an event stream that falls behind is cut (compressed: %s)',
  async (zip) => {
    const stopped = gate();
    const { ask, logged } = await serve(
      async (request) => {
        if (zip) request.CompressReply();
        const events = request.BeginEvents();
        let sent = 0;
        while (sent < 1000 && events.Send('a'.repeat(1000))) sent++;
        await events.closed;
        stopped.resolve(sent);
      },
      { limits: { backlogBytes: 100_000 } },
    );
    await expect(ask('/', { 'Accept-Encoding': 'gzip' })).rejects.toThrow();
    // Each event is 1,008 bytes, and uncompressed the head counts too.
    expect([99, 100]).toContain(await stopped);
    await logged(/limits.backlogBytes/);
  },
);
