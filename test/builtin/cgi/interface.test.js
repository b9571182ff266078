import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { CompressHandler, MountHandler, RealmHandler } from 'behttp';
import { describe, expect, test } from 'vitest';
import { account, basic } from '../../support/basic.js';
import { scratch } from '../../support/scratch.js';
import { http1Only, serve, VERSION } from '../../support/serve.js';
import { newClient } from '../../support/servers.js';
import { until } from '../../support/until.js';
import { request } from '../../support/wire.js';
import { cgi, described, HEAD, print, SCRIPT, sha256, watcher } from './support.js';

describe('the environment', () => {
  test('describes the request, and holds nothing of the server but PATH', async () => {
    const { ask } = await serve(new MountHandler({ '/app': cgi({ env: { MINE: 'x y' } }) }));
    const headers = { Host: 'example.org:8080', 'Content-Type': 'text/csv', 'X-Name': 'Zoë' };
    const target = '/app/a%20b/../%C3%A9/c?x=%20&y';
    const { env, cwd } = await described(ask(`PUT ${target}`, headers, 'abc'));
    // macOS adds a variable of its own to every process.
    expect({ ...env, __CF_USER_TEXT_ENCODING: undefined }).toEqual({
      CONTENT_LENGTH: '3',
      CONTENT_TYPE: 'text/csv',
      GATEWAY_INTERFACE: 'CGI/1.1',
      HTTP_HOST: 'example.org:8080',
      HTTP_X_NAME: 'Zoë',
      MINE: 'x y',
      PATH: process.env.PATH,
      PATH_INFO: '/é/c',
      QUERY_STRING: 'x=%20&y',
      REMOTE_ADDR: '127.0.0.1',
      REMOTE_HOST: '127.0.0.1',
      REMOTE_PORT: expect.stringMatching(/^\d+$/),
      REQUEST_METHOD: 'PUT',
      REQUEST_SCHEME: 'http',
      REQUEST_URI: '/app/%C3%A9/c?x=%20&y',
      SCRIPT_FILENAME: process.execPath,
      SCRIPT_NAME: '/app',
      SERVER_NAME: 'example.org',
      SERVER_PORT: '8080',
      SERVER_PROTOCOL: `HTTP/${VERSION}`,
      SERVER_SOFTWARE: 'behttp',
    });
    expect(cwd).toBe(dirname(process.execPath));
  });

  test('tells a mount point from its folder', async () => {
    const { ask } = await serve(new MountHandler({ '/app': cgi() }));
    expect((await described(ask('/app?to=/'))).env.PATH_INFO).toBe('');
    expect((await described(ask('/app/?x'))).env.PATH_INFO).toBe('/');
  });

  test('leaves out Proxy and names that could pose as others, and joins repeats', async () => {
    const { ask } = await serve(cgi());
    const headers = { pRoXy: 'p', 'Proxy-Authorization': 'p', X_User: 'x', 'X.User': 'x' };
    const repeated = { Cookie: 'a=1', cookie: 'b=2', Authorization: 'Bearer t' };
    const { env } = await described(ask('/', { ...headers, ...repeated }));
    const fromHeaders = Object.entries(env).filter(([name]) => name.startsWith('HTTP_'));
    expect(Object.fromEntries(fromHeaders)).toEqual({
      HTTP_HOST: 'test',
      HTTP_COOKIE: 'a=1; b=2',
      HTTP_AUTHORIZATION: 'Bearer t',
    });
  });

  test('names the user of a realm, without the password', async () => {
    const htpasswd = join(scratch({ users: account('ann', 'secret') }), 'users');
    const { ask } = await serve(new RealmHandler({ htpasswd, handler: cgi() }));
    const { env } = await described(ask('/', basic('ann', 'secret')));
    expect(env).toMatchObject({ REMOTE_USER: 'ann', AUTH_TYPE: 'Basic' });
    expect(env).not.toHaveProperty('HTTP_AUTHORIZATION');
  });

  test('no shell sees the arguments, and the query adds none', async () => {
    const { ask } = await serve(cgi({ args: [SCRIPT, '$HOME; *'] }));
    expect((await described(ask('/?--version+x'))).args).toEqual(['$HOME; *']);
  });
});

describe('the reply', () => {
  test.each([
    ['Status: 418 Teapot\r\nContent-Type: a/b\r\n\r\nx\n\ny', 418, 'x\n\ny'],
    ['status:201\n\n', 201, ''],
    ['Location: http://example.org/\n\n', 302, ''],
    ['Location: /here#part\n\n', 302, ''],
    ['Location: /here\nStatus: 301 Moved\n\nmoved', 301, 'moved'],
    ['Content-Type: a/b\nContent-Length: 2\nTransfer-Encoding: chunked\n\nab', 200, 'ab'],
    ['Status: 204\n\nignored', 204, ''],
  ])('%j gives %i', async (text, status, body) => {
    const { ask } = await serve(cgi());
    const reply = await ask(print(text));
    expect(reply).toMatchObject({ status, text: body });
    expect(reply.headers.status).toBeUndefined();
    expect(reply.headers.location).toBe(/Location: (.*)/.exec(text)?.[1]);
  });

  test('repeated headers stay apart', async () => {
    const { ask } = await serve(cgi());
    const { fields } = await ask(print(`Set-Cookie: a=1\nSet-Cookie: b=2\n${HEAD}`));
    expect(fields.slice(0, 4)).toEqual(['Set-Cookie', 'a=1', 'Set-Cookie', 'b=2']);
  });

  test.each([
    ['', /ended before the blank line/],
    ['Content-Type: a/b\n', /ended before the blank line/],
    ['hello\n\n', /where a header/],
    ['Content-Type: a\rX-Split: b\n\n', /where a header/],
    ['X-Only: this\n\n', /none of Content-Type/],
    ['Status: 101\n\n', /from 200 to 599/],
    ['Status: 200\nStatus: 404\n\n', /from 200 to 599/],
    ['Status: 200\nContent-Length: x\n\n', /one whole number/],
    ['Status: 200\nTransfer-Encoding: gzip\n\n', /Use Content-Encoding/],
    ['x'.repeat(70_000), /64 KiB/],
  ])('bad head %# is a 502, explained only in the log', async (text, reason) => {
    const { ask, logged } = await serve(cgi(), { limits: { headBytes: 100_000 } });
    expect(await ask(print(text))).toMatchObject({ status: 502, text: 'Bad Gateway\n' });
    expect((await logged(reason)).err.code).toBe('BEHTTP_CGI_FAILED');
  });

  test.each([
    ['plain', cgi()],
    ['behind a filter', new CompressHandler({ handler: cgi() })],
  ])('a failure in mid-output cuts the reply: %s', async (_, handler) => {
    const { ask, logged } = await serve(handler);
    await expect(ask(print(`${HEAD}part`, { exit: 3 }))).rejects.toThrow();
    await logged(/ended with 3/);
  });

  test('a failure leaves an error page whole, and turns a 204 into a 502', async () => {
    const { ask } = await serve(cgi());
    const page = await ask(print('Status: 500\n\nsorry', { exit: 1 }));
    expect(page).toMatchObject({ status: 500, text: 'sorry' });
    expect((await ask(print('Status: 204\n\n', { exit: 1 }))).status).toBe(502);
  });

  test('standard error goes to the log, by the line', async () => {
    const { ask, logged } = await serve(cgi());
    await ask(print(HEAD, { error: 'one\n"two"' }));
    const record = await logged(/"stderr":"\\"two\\""/);
    expect(record).toMatchObject({ level: 40, program: process.execPath });
    expect(record.requestId).toBe((await logged(/"stderr":"one"/)).requestId);
  });

  test('HEAD ends a program that would print for ever, and keeps the connection', async () => {
    const { env, started, allEnded } = await watcher();
    const client = await (await serve(cgi({ env }))).open();
    expect((await client.ask('HEAD /hold')).status).toBe(200);
    await started(1).then(allEnded);
    expect((await client.ask(print(`${HEAD}next`))).text).toBe('next');
  });
});

describe('bodies', () => {
  test('a chunked body arrives decoded, with its length, from a file with no name', async () => {
    const { url } = await serve(cgi());
    const bytes = randomBytes(3_000_000);
    const response = await newClient().Post(`${url}/digest`, (out) => out.Write(bytes));
    expect(await response.Json()).toEqual({ hash: sha256(bytes), length: '3000000', links: 0 });
  });

  test('input and output flow at the same time', async () => {
    const client = await (await serve(cgi())).open();
    client.send(request('POST /echo', { 'Content-Length': 8, Expect: '100-continue' }));
    expect((await client.reply()).status).toBe(100);
    await client.send('ping').until('ping');
    expect((await client.send('pong').reply()).text).toBe('pingpong');
  });

  test('a large body goes through both pipes', async () => {
    const { ask } = await serve(cgi());
    const bytes = randomBytes(8_000_000);
    expect(sha256((await ask('POST /echo', {}, bytes)).bytes)).toBe(sha256(bytes));
  });

  test('a program need not read its input', async () => {
    const client = await (await serve(cgi())).open();
    const reply = await client.ask(`POST ${print(`${HEAD}done`)}`, {}, Buffer.alloc(4_000_000));
    expect(reply.text).toBe('done');
    expect((await client.ask()).status).toBe(200);
  });

  test('a client that does not read holds the program back', async () => {
    const { env, sockets, allEnded } = await watcher();
    const { open } = await serve(cgi({ env }), { timeouts: { write: 1000 } });
    (await open()).send(request('/flood')).socket.pause();
    await until(() => sockets.length === 1).then(allEnded);
    // It reports each of its 256 MiB with one byte.
    expect(sockets[0].bytesRead).toBeLessThan(64);
  });

  test('a body that stops short never looks whole to the program', async () => {
    http1Only();
    const { env, started, allEnded } = await watcher();
    const SAVED = join(scratch(), 'saved');
    const { open } = await serve(cgi({ env: { ...env, SAVED } }));
    const client = (await open()).send(`${request('POST /save', { 'Content-Length': 9 })}part`);
    await started(1);
    client.socket.end();
    expect((await client.reply()).status).toBe(400);
    await allEnded();
    expect(existsSync(SAVED)).toBe(false);
  });

  test('a chunked body past the limit is a 413, and gives its slot back', async () => {
    const { url, ask } = await serve(cgi({ maxPrograms: 1 }), { limits: { bodyBytes: 100_000 } });
    const response = await newClient().Post(url, (out) => out.Write(Buffer.alloc(200_000)));
    expect(response.status).toBe(413);
    expect((await ask()).status).toBe(200);
  });
});
