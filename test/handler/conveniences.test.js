import { HTTPError } from 'behttp';
import { expect, test } from 'vitest';
import { handlerOf, serve } from '../support/serve.js';

test('a cookie of any text comes back as it was set, with cautious defaults', async () => {
  const value = 'é; Domain=x\r\n"100%"';
  const { ask } = await serve((request) => {
    request.SetCookie('a', value, { maxAge: 60_000 });
    request.Reply(200, [request.cookies.a, request.cookies.b, request.cookies.constructor]);
  });
  const [pair, ...attributes] = (await ask('/')).headers['set-cookie'].split('; ');
  expect(attributes.sort()).toEqual(['HttpOnly', 'Max-Age=60', 'Path=/', 'SameSite=Lax']);
  const { text } = await ask('/', { Cookie: `junk; ${pair}; b=100%` });
  expect(JSON.parse(text)).toEqual([value, '100%', null]);
});

test('cookies leave in the order they were set, so the last one wins', async () => {
  const { ask } = await serve((request) => {
    request.SetCookie('id', '', { maxAge: 0 });
    request.SetCookie('id', 'fresh');
    throw new HTTPError(403);
  });
  const { fields } = await ask('/');
  const cookies = fields.filter((_, at) => fields[at - 1] === 'Set-Cookie');
  expect(cookies.map((cookie) => cookie.split(';')[0])).toEqual(['id=', 'id=fresh']);
});

test.each([
  ['a b', 'x', {}],
  ['a', undefined, {}],
  ['a', 'x', { path: '/;x' }],
  ['a', 'x', { sameSite: 'yes' }],
])('SetCookie(%j, %j, %j) throws', async (...cookie) => {
  const { ask, logged } = await serve((request) => request.SetCookie(...cookie));
  expect((await ask('/')).status).toBe(500);
  await logged(/"message":"SetCookie/);
});

test('Redirect escapes what a URL may not hold, and nothing twice', async () => {
  const { ask } = await serve((request) => request.Redirect('/é x%20\r\nSet-Cookie:a?q=\\', 303));
  expect(await ask('/')).toMatchObject({
    status: 303,
    headers: { location: '/%C3%A9%20x%20%0D%0ASet-Cookie:a?q=%5C' },
  });
});

test.each([
  ['type', 'Accept', 'text/*;q=0.5, application/json', ['text/html', 'application/json'], 1],
  ['type', 'Accept', 'image/png', ['text/html'], -1],
  ['language', 'Accept-Language', 'de-CH, en;q=0.8', ['en', 'de'], 1],
  ['charset', 'Accept-Charset', 'utf-8;q=0, *', ['utf-8', 'latin1'], 1],
  ['encoding', 'Accept-Encoding', 'gzip, br', ['br', 'gzip'], 0],
])('Negotiate(%s) with %s: %s', async (dimension, header, accepted, choices, chosen) => {
  const { ask } = await serve((request) =>
    request.Reply(200, request.Negotiate(dimension, choices)),
  );
  const { text, headers } = await ask('/', { [header]: accepted });
  expect([text, headers.vary]).toEqual([choices[chosen] ?? '', header]);
});

test.each([
  ['Reply', (request) => request.Reply(200, 'body'), 200],
  ['BeginReply', (request) => request.BeginReply(200).Write('body'), 200],
  ['an HTTPError', () => Promise.reject(new HTTPError(409)), 409],
  ['a bug', () => null.field, 500],
  ['no reply', () => {}, 500],
])('filters see %s, innermost first, for HEAD too', async (_, receive, status) => {
  const note = (request, name) =>
    request.BeforeReply((response) => response.AddHeader('X-Seen', `${name} ${response.status}`));
  const inner = handlerOf((request) => note(request, 'inner') ?? receive(request));
  const { open } = await serve((request) => note(request, 'outer') ?? request.PassTo(inner));
  const client = await open();
  for (const line of ['HEAD /', 'GET /', 'GET /']) {
    const { headers } = await client.ask(line);
    expect(headers['x-seen']).toBe(`inner ${status}, outer ${status}`);
  }
});

test('a filter that throws gives a 500', async () => {
  const { ask, logged } = await serve((request) => {
    request.BeforeReply(() => null.field);
    request.BeginReply(200).Write('body');
  });
  expect((await ask('/')).status).toBe(500);
  await logged(/field/);
});

test.each([
  ['a whole reply', (request) => request.Reply(200, 'secret')],
  ['a begun reply', (request) => request.BeginReply(200).Write('secret')],
  ['an error', () => Promise.reject(new HTTPError(404, 'secret'))],
])('a filter that always throws an HTTPError gives its reply for %s', async (_name, answer) => {
  let runs = 0;
  const { ask, records } = await serve((request) => {
    request.SetHeader('X-Set', 'kept');
    request.BeforeReply((response) => response.AddHeader('X-Outer', response.status));
    request.BeforeReply(() => {
      runs++;
      throw new HTTPError(403, 'Not for you', { headers: { 'X-Why': 'rule' } });
    });
    return answer(request);
  });
  expect(await ask('/')).toMatchObject({
    status: 403,
    text: 'Not for you\n',
    headers: { 'x-why': 'rule', 'x-outer': '403', 'x-set': 'kept' },
  });
  expect(runs).toBeLessThanOrEqual(2);
  expect(records.filter(({ level }) => level >= 50)).toEqual([]);
});

test('a handler can catch what PassTo throws and try another', async () => {
  const first = handlerOf(() => Promise.reject(new HTTPError(404)));
  const second = handlerOf((request) => request.Reply(200, request.path));
  const { ask } = await serve((request) =>
    request.PassTo(first).catch(() => request.PassTo(second, '/a/../é?')),
  );
  expect((await ask('/x')).text).toBe('/é?');
});
