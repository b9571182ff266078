import { PassThrough, Readable } from 'node:stream';
import { HTTPClientResponse } from 'behttp';
import { describe, expect, test } from 'vitest';
import {
  failure,
  gate,
  httpServer,
  newClient,
  rawServer,
  reply,
  text,
} from '../support/servers.js';

const basic = (pair) => `Basic ${Buffer.from(pair).toString('base64')}`;

/** Answers `/307?URL` with that redirect, and anything else with 200. */
function redirecting() {
  return httpServer((request, response) => {
    const [, status, location] = /^\/(\d+)\?(.*)/.exec(request.url) ?? [];
    if (status) response.writeHead(Number(status), { Location: location });
    response.end(status ? 'moved' : 'here');
  });
}

describe('redirects', () => {
  test.each([
    ['POST', 301, 'GET', ''],
    ['POST', 302, 'GET', ''],
    ['POST', 303, 'GET', ''],
    ['POST', 307, 'POST', 'data'],
    ['POST', 308, 'POST', 'data'],
    ['PUT', 302, 'PUT', 'data'],
    ['PUT', 303, 'GET', ''],
  ])('%s answered by %i becomes %s', async (method, status, next, body) => {
    const { url, seen } = await redirecting();
    const response = await newClient().Request(method, `${url}/${status}?new`, { body: 'data' });
    expect([response.url, seen[1].method, `${seen[1].body}`]).toEqual([`${url}/new`, next, body]);
    expect('content-type' in seen[1].headers).toBe(body !== '');
  });

  test('a producer runs again, and a stream says that it cannot', async () => {
    const { url, seen } = await redirecting();
    await newClient().Put(`${url}/307?/new`, (out) => out.Write('again'));
    expect(`${seen[1].body}`).toBe('again');
    const error = await failure(newClient().Put(`${url}/307?/new`, Readable.from(['once'])));
    expect([error.code, seen.length]).toEqual(['BEHTTP_BODY_NOT_REPLAYABLE', 3]);
  });

  test.each([
    [{ credentials: { user: 'a', pass: 'b' }, headers: { Cookie: 'c=1' } }],
    [{ headers: { Authorization: basic('a:b'), Cookie: 'c=1', Host: 'own.test' } }],
  ])('secrets stay with their origin: %j', async (options) => {
    const [home, other] = [await redirecting(), await redirecting()];
    await newClient(options).Load(`${home.url}/302?/302?${other.url}/302?${home.url}/back`);
    const secrets = ({ headers }) => [headers.authorization, headers.cookie];
    const [kept, dropped] = [
      [basic('a:b'), 'c=1'],
      [undefined, undefined],
    ];
    expect(home.seen.map(secrets)).toEqual([kept, kept, dropped]);
    expect(other.seen.map(secrets)).toEqual([dropped]);
    expect(other.seen[0].headers.host).toBe(`127.0.0.1:${other.port}`);
  });

  test('six are followed, and not seven', async () => {
    const { url } = await redirecting();
    const chain = (count) => `${url}${'/302?'.repeat(count)}/end`;
    expect(await text(newClient().Load(chain(6)))).toBe('here');
    expect((await failure(newClient().Load(chain(7)))).code).toBe('BEHTTP_TOO_MANY_RETRIES');
    expect(await text(newClient().Load(chain(7), { maxRetry: 7 }))).toBe('here');
    expect(await text(newClient().Load(chain(1), { followRedirects: false }))).toBe('moved');
  });

  test.each(['file:///nowhere', 'ftp://127.0.0.1/', 'http://'])('never to %s', async (location) => {
    const { url } = await redirecting();
    expect((await failure(newClient().Load(`${url}/302?${location}`))).code).toBe(
      'BEHTTP_BAD_REDIRECT',
    );
  });

  test('a Location in raw UTF-8', async () => {
    const { url } = await rawServer((socket, _, count) =>
      socket.write(count > 1 ? reply('') : reply('', 'Location: /café\r\n').replace('200', '302')),
    );
    expect((await newClient().Load(url)).url).toBe(`${url}/caf%C3%A9`);
  });
});

describe('Basic challenges', () => {
  /** The first segment of a path is its realm, and its password. */
  const guarded = () =>
    httpServer(({ url, headers }, response) => {
      const realm = url.split('/')[1];
      if (headers.authorization !== basic(`zoë:${realm}`)) {
        const challenge = `Digest realm="no, Basic", nonce=x, Basic charset=UTF-8, realm="${realm}"`;
        response.writeHead(401, { 'WWW-Authenticate': challenge });
      }
      response.end();
    });

  test('credentials go at once, from the option or the URL, and are not tried twice', async () => {
    const { url, port, seen } = await guarded();
    const client = newClient({ credentials: { user: 'zoë', pass: 'a' } });
    expect((await client.Load(`${url}/a`)).status).toBe(200);
    expect((await client.Load(`${url}/b`)).status).toBe(401);
    const response = await client.Load(`http://zo%C3%AB:b@127.0.0.1:${port}/b`);
    expect([response.status, response.url, seen.length]).toEqual([200, `${url}/b`, 3]);
  });

  test('with a realm they answer that realm only', async () => {
    const { url, seen } = await guarded();
    const client = newClient({ base: url, credentials: { user: 'zoë', pass: 'a', realm: 'a' } });
    expect([(await client.Load('/b/')).status, (await client.Load('/a/')).status]).toEqual([
      401, 200,
    ]);
    expect(seen.map(({ headers }) => 'authorization' in headers)).toEqual([false, false, true]);
  });

  test('a function is asked until it is right, and then remembered by realm', async () => {
    const { url, seen } = await guarded();
    const asked = [];
    const credentials = async ({ realm, attempt }) => {
      asked.push(`${realm}${attempt}`);
      if (realm !== 'c') return { user: 'zoë', pass: asked.length === 1 ? 'wrong' : realm };
    };
    const client = newClient({ base: url, credentials });
    const statuses = [];
    for (const path of ['/a/x/1', '/a/x/2', '/a/y/1', '/b/', '/c/']) {
      statuses.push((await client.Load(path)).status);
    }
    expect(statuses).toEqual([200, 200, 200, 200, 401]);
    expect(asked).toEqual(['a1', 'a2', 'b1', 'c1']);
    expect(seen.filter((each) => each.url === '/a/x/2').length).toBe(1);
    expect((await client.Load('/a/x/1', { credentials: () => undefined })).status).toBe(401);
  });
});

describe('Retry-After', () => {
  const busy = (seconds) =>
    rawServer((socket, _, count) =>
      socket.write(
        count > 1 ? reply('') : reply('', `Retry-After: ${seconds}\r\n`).replace('200', '503'),
      ),
    );

  test('is waited out only within maxRetryAfter', async () => {
    const { url } = await busy(1);
    const statusWith = async (options) => (await newClient(options).Load(url)).status;
    const options = [{}, { maxRetryAfter: 999 }, { maxRetryAfter: 1000 }];
    expect(await Promise.all(options.map(statusWith))).toEqual([503, 503, 200]);
  });

  test('Close ends the wait', async () => {
    const { url } = await busy(1000);
    const after = [() => void setImmediate(() => client.Close())];
    const client = newClient({ maxRetryAfter: 1e6, after });
    expect((await failure(client.Load(url))).code).toBe('BEHTTP_ABORTED');
  });
});

describe('filters', () => {
  test("run by order, URL and status, beside the client's or in their place", async () => {
    const { url } = await redirecting();
    const log = [];
    const note = (name, scope) => ({ run: () => void log.push(name), ...scope });
    const client = newClient({
      base: url,
      before: [note('client'), note('never', { url: '*/other' })],
      after: [note('302', { status: [301, 302] }), note('end', { url: /\d\/end$/g, status: 200 })],
    });
    await client.Load('/302?/end', { before: [note('first', { order: -1 })] });
    expect(log.splice(0)).toEqual(['first', 'client', '302', 'first', 'client', 'end']);
    await client.Load('/end', { before: [note('only')], override: ['before', 'after'] });
    expect(log).toEqual(['only']);
  });

  test('what a BEFORE filter adds lasts for one hop', async () => {
    const [home, other] = [await redirecting(), await redirecting()];
    const run = (request) => request.AddHeader('X-Key', request.context);
    const client = newClient({ before: [{ url: `${home.url}/*`, run }], context: 'secret' });
    await client.Load(`${home.url}/302?/302?${other.url}`);
    const keys = [...home.seen, ...other.seen].map(({ headers }) => headers['x-key']);
    expect(keys).toEqual(['secret', 'secret', undefined]);
  });

  test('a BEFORE filter can answer, send elsewhere or refuse', async () => {
    const { url, seen } = await redirecting();
    const load = (filter) => newClient().Load(url, { before: [filter] });
    expect(await text(load(() => new HTTPClientResponse(200, 'made', { A: '1' })))).toBe('made');
    await expect(load(() => Promise.reject(new Error('no')))).rejects.toThrow('no');
    expect(seen).toEqual([]);
    const moved = await load(
      (request) => void Object.assign(request, { url: '/b', method: 'HEAD' }),
    );
    expect([moved.url, seen[0].method]).toEqual([`${url}/b`, 'HEAD']);
  });

  test('an AFTER filter can have the request sent again, but not for ever', async () => {
    const { url } = await httpServer(({ headers }, out) =>
      out.writeHead(headers.token ? 200 : 403).end(),
    );
    const run = (_, request) => request.AddHeader('Token', 'new');
    expect((await newClient().Load(url, { after: [{ status: 403, run }] })).status).toBe(200);
    expect((await failure(newClient().Load(url, { after: [run] }))).code).toBe(
      'BEHTTP_TOO_MANY_RETRIES',
    );
  });
});

describe('the request object', () => {
  test('can be sent again, and duplicated with its changes', async () => {
    const { url, seen } = await redirecting();
    const request = newClient().NewRequest('PUT', `${url}/307?/a`, { body: 'one', context: 7 });
    request.AddHeader('X-A', ['1', '2']);
    request.RemoveHeader('user-agent');
    const copy = request.Duplicate({ body: { two: 2 }, headers: { 'X-B': '3' } });
    copy.url = '/b';
    for (const each of [request, request, copy]) expect((await each.Send()).request).toBe(each);
    expect(seen.map((each) => each.url)).toEqual(['/307?/a', '/a', '/307?/a', '/a', '/b']);
    expect(seen[4].headers).toMatchObject({
      'x-a': '1, 2',
      'x-b': '3',
      'content-type': 'application/json',
    });
    expect([seen[4].headers['user-agent'], copy.context]).toEqual([undefined, 7]);
    expect(request.FindHeader('x-b')).toBeUndefined();
  });

  test('can be killed in a filter that hangs, and not sent twice at once', async () => {
    const { url } = await httpServer();
    const request = newClient().NewRequest('GET', url, { before: [() => gate()] });
    const sending = failure(request.Send());
    expect((await failure(request.Send())).code).toBe('BEHTTP_INVALID_STATE');
    request.Kill();
    expect([(await sending).code, request.errors]).toEqual(['BEHTTP_ABORTED', [await sending]]);
  });

  test('counts bytes as the socket does, and reports progress', async () => {
    const { url, sockets } = await httpServer((_, response) => response.end(Buffer.alloc(300_000)));
    const events = [];
    const response = await newClient().Put(url, Readable.from(['abc', Buffer.alloc(500_000)]), {
      onProgress: (progress) => events.push(progress),
    });
    await response.Bytes();
    const { bytesRead, bytesWritten, bodyRead, bodyWritten } = response.request;
    expect([bodyRead, bodyWritten]).toEqual([300_000, 500_003]);
    expect([bytesRead, bytesWritten]).toEqual([sockets[0].bytesWritten, sockets[0].bytesRead]);
    expect(events[0]).toEqual({ direction: 'upload', bytes: 3, total: undefined });
    expect(events.at(-1)).toEqual({ direction: 'download', bytes: 300_000, total: 300_000 });
  });

  test('a progress callback that throws ends the request with its error', async () => {
    const { url } = await httpServer();
    const onProgress = () => JSON.parse('{');
    await expect(text(newClient().Load(url, { onProgress }))).rejects.toThrow(SyntaxError);
  });

  test('errorStream gets error bodies only', async () => {
    const { url } = await httpServer(({ url }, out) =>
      out.writeHead(Number(url.slice(1))).end(url),
    );
    const errorStream = new PassThrough();
    const client = newClient({ base: url, errorStream });
    for (const status of ['404', '500']) expect(await text(client.Load(status))).toBe('');
    expect(await text(client.Load('200'))).toBe('/200');
    expect((await errorStream.end().toArray()).join('')).toBe('/404/500');
  });
});

test("a URL's fragment is not sent, and follows a redirect that has none", async () => {
  const { url, heads } = await rawServer((socket, head) => {
    const location = { '/same': '/end', '/other': '/end#new' }[head.split(' ')[1]];
    socket.write(
      location ? reply('', `Location: ${location}\r\n`).replace('200', '302') : reply(''),
    );
  });
  const client = newClient({ base: url, rules: [{ map: `${url}/old`, to: `${url}/end` }] });
  const fragments = [];
  for (const path of ['/end', '/end#a', '/same#b', '/other#c', '/old#d']) {
    const response = await client.Load(path);
    expect(response.url).toBe(`${url}/end`);
    fragments.push(response.fragment);
  }
  expect([fragments, heads.join().includes('#')]).toEqual([
    [undefined, 'a', 'b', 'new', 'd'],
    false,
  ]);
});

test('one filter can be removed from one request', async () => {
  const { url } = await httpServer();
  const log = [];
  const [a, b, c, d] = [...'abcd'].map((name) => () => void log.push(name));
  const scoped = { run: b };
  const client = newClient({ before: [a, scoped], after: [{ run: c, status: 200 }, { run: d }] });
  for (const unwanted of [a, scoped, 200, d]) {
    await client.NewRequest('GET', url).RemoveFilter(unwanted).Duplicate().Send();
    log.push(' ');
  }
  await client.Load(url);
  expect(log.join('')).toBe('bcd acd abd abc abcd');
});

test('a filter may return a duplicate with another body', async () => {
  const { url, seen } = await httpServer();
  const again = (_, request) => (seen.length === 2 ? request.Duplicate({ body: 'c' }) : undefined);
  await newClient().Put(url, 'a', { before: [(request) => request.Duplicate({ body: 'b' })] });
  await newClient().Put(url, 'a', { after: [again] });
  expect(seen.map(({ body }) => body).join('')).toBe('bac');
});

test('RemoveFilter refuses what cannot be a filter', () => {
  const request = newClient().NewRequest('GET', 'http://a.test');
  for (const each of ['404', undefined, {}]) {
    expect(() => request.RemoveFilter(each)).toThrow('a filter or a status');
  }
});
