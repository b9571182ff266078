import { join } from 'node:path';
import { NodeHandler } from 'behttp';
import { expect, test } from 'vitest';
import { scratch } from '../../support/scratch.js';
import { http1Only, serve } from '../../support/serve.js';
import { until } from '../../support/until.js';
import { request } from '../../support/wire.js';

const IMPORTS = `
  import { once } from 'node:events';
  import http from 'node:http';
  import { Readable } from 'node:stream';
  import { text } from 'node:stream/consumers';
  import { pipeline } from 'node:stream/promises';
  let kept;`;

function run(exported, options) {
  const folder = scratch({ 'app.mjs': `${IMPORTS} export default ${exported};` });
  return serve(new NodeHandler({ module: join(folder, 'app.mjs') }), { workers: 1, ...options });
}

test("gives real objects, with node:http's reading of repeated headers", async () => {
  const server = await run(`(req, res) => res.end(JSON.stringify([
    req instanceof http.IncomingMessage && res instanceof http.ServerResponse,
    req.url, req.httpVersion, req.headers.cookie, req.headers['set-cookie']]))`);
  const headers = { Cookie: 'a=1', cookie: 'b=2', 'Set-Cookie': 'c=3' };
  const { text } = await server.ask('/x/../a\\b//c%2Fd?q=../', headers);
  expect(JSON.parse(text)).toEqual([true, '/a%5Cb/c%2Fd?q=../', '1.1', 'a=1; b=2', ['c=3']]);
});

test.each(['POST', 'HEAD'])('emits for %s what node:http does, once each', async (method) => {
  const client = await (
    await run(`(req, res) => {
      if (req.url === '/events') return res.end(kept.sort().join());
      kept = [];
      for (const name of ['end', 'close', 'aborted']) req.on(name, () => kept.push('req ' + name));
      for (const name of ['finish', 'close']) res.on(name, () => kept.push('res ' + name));
      res.end();
    }`)
  ).open();
  await client.ask(`${method} /`, {}, 'unread');
  expect((await client.ask('/events')).text).toBe('req close,req end,res close,res finish');
});

test('carries trailers both ways, and early hints', async () => {
  const client = await (
    await run(`async (req, res) => {
      res.writeEarlyHints({ link: '</a.css>; rel=preload' });
      res.write(await text(req));
      res.addTrailers({ Sum: req.trailers.sum });
      res.end();
    }`)
  ).open();
  client.send(
    `${request('POST /', { 'Transfer-Encoding': 'chunked' })}1\r\nx\r\n0\r\nSum: 7\r\n\r\n`,
  );
  expect(await client.reply()).toMatchObject({
    status: 103,
    headers: { link: '</a.css>; rel=preload' },
  });
  expect((await client.reply()).text).toBe('x');
  expect(client.received).toMatch(/0\r\nSum: 7\r\n\r\n$/);
});

test('says 100 Continue only when the app reads', async () => {
  const server = await run(`async (req, res) =>
    req.url === '/no' ? res.writeHead(401).end() : res.end(await text(req))`);
  const expecting = { Expect: '100-continue', 'Content-Length': 2 };
  expect((await server.ask('POST /no', expecting)).status).toBe(401);
  const client = await server.open();
  expect((await client.ask('POST /', expecting)).status).toBe(100);
  expect((await client.send('ok').reply()).text).toBe('ok');
});

test('lets an app answer first and read on', async () => {
  const client = await (
    await run(`async (req, res) => {
      if (req.method === 'GET') return res.end(await kept);
      kept = text(req);
      res.writeHead(202).end();
    }`)
  ).open();
  expect((await client.ask('POST /', { 'Content-Length': 4 })).status).toBe(202);
  expect((await client.send('late').ask('/')).text).toBe('late');
});

test('holds a writer back while the client does not read, over several pipelines', async () => {
  const { ask } = await run(`async (req, res) => {
    const pieces = () => Readable.from(Array(50).fill(Buffer.alloc(100_000)));
    const refused = !res.write(Buffer.alloc(100_000));
    await once(res, 'drain');
    await pipeline(pieces(), res, { end: false });
    await pipeline(pieces(), res, { end: false });
    res.end(refused ? '!' : '?');
  }`);
  const { bytes } = await ask();
  expect([bytes.length, bytes.at(-1)]).toEqual([10_100_001, 0x21]);
});

test('serves HTTP/1.0, and closes when the app says so', async () => {
  const server = await run(`(req, res) => {
    if (req.url === '/bye') res.setHeader('Connection', 'close');
    res.write('a');
    res.end('b');
  }`);
  expect(await (await server.open()).send('GET / HTTP/1.0\r\n\r\n').ended).toMatch(/\r\n\r\nab$/);
  expect(await (await server.open()).send(request('/bye')).ended).toMatch(/close.*0\r\n\r\n$/s);
});

test.each([
  ["() => { throw new Error('secret'); }", /secret/],
  ["async (req, res) => { await 0; throw new Error('secret'); }", /secret/],
  ['(req, res) => res.destroy()', /app closed the connection/],
  ['(req, res) => req.setTimeout(1)', /app closed the connection/],
  [
    "(req, res) => res.writeHead(200, { 'Content-Length': 'many' }).end('x')",
    /response is malformed/,
  ],
  [
    "(req, res) => res.setHeader('Transfer-Encoding', 'gzip, chunked').end('x')",
    /response is malformed.*gzip/,
  ],
])('%s gives 500 and a record, and costs no worker', async (app, record) => {
  const server = await run(app);
  const client = await server.open();
  for (const _ of [1, 2]) {
    expect(await client.ask()).toMatchObject({ status: 500, text: 'Internal Server Error\n' });
  }
  await server.logged(record);
  expect(server.listener.Stats().restarts).toBe(0);
});

test.each([
  ["res.writeHead(200, { 'Content-Length': 9 }).end('é')", /LENGTH_MISMATCH/],
  ["res.write('part', () => res.destroy(new Error('lost')))", /lost/],
])('%s never looks whole', async (statement, record) => {
  const server = await run(`(req, res) => { ${statement}; }`);
  await expect(server.ask()).rejects.toThrow();
  await server.logged(record);
});

test('a first piece that is longer than its Content-Length is a 500, since nothing has left', async () => {
  const server = await run(`(req, res) => res.writeHead(200, { 'Content-Length': 1 }).end('é')`);
  expect((await server.ask()).status).toBe(500);
  await server.logged(/LENGTH_MISMATCH/);
});

test('a body past the limit is 413, and the app sees an abort', async () => {
  const server = await run(
    `async (req, res) => req.method === 'GET'
      ? res.end(await kept) : void (kept = text(req).catch((error) => error.code))`,
    { limits: { bodyBytes: 5 } },
  );
  const client = await server.open();
  const headers = { 'Transfer-Encoding': 'chunked', Expect: '100-continue' };
  expect((await client.ask('POST /', headers)).status).toBe(100);
  expect((await client.send('9\r\n123456789\r\n').reply()).status).toBe(413);
  expect((await server.ask()).text).toBe('BEHTTP_BODY_TOO_LARGE');
});

test('a body that breaks off is ECONNRESET to the app, and no error in the log', async () => {
  const server = await run(`async (req, res) => req.method === 'GET'
    ? res.end(await kept) : void (kept = text(req).catch((error) => error.code))`);
  const client = await server.open();
  await client.ask('POST /', { 'Content-Length': 9, Expect: '100-continue' });
  client.socket.end('part');
  await client.ended;
  expect([(await server.ask()).text, server.records]).toEqual(['ECONNRESET', []]);
});

test.each(["res.end('a'); req.socket.end()", "res.end('a', () => req.socket.destroy())"])(
  '%s answers, and then closes',
  async (statements) => {
    const server = await run(`(req, res) => { ${statements}; }`);
    expect(await (await server.open()).send(request()).ended).toMatch(/^HTTP.1.1 200.*\na$/s);
    expect(server.records).toEqual([]);
  },
);

test('an upgrade that nobody takes is a plain request, and CONNECT is 501', async () => {
  const { ask } = await run("(req, res) => res.end('plain')");
  expect((await ask('/', { Connection: 'upgrade', Upgrade: 'h2c' })).text).toBe('plain');
  expect((await ask('CONNECT a.test:443')).status).toBe(501);
});

test("Java's offer of h2c is not for a server's upgrade listener", async () => {
  const { ask } = await run(`http.createServer((req, res) => res.end('plain'))
    .on('upgrade', (req, socket) => socket.end('HTTP/1.1 400 No\\r\\n\\r\\n'))`);
  const offer = { Connection: 'Upgrade, HTTP2-Settings', Upgrade: 'h2c', 'HTTP2-Settings': 'AAE' };
  expect((await ask('/', offer)).text).toBe('plain');
});

test('a clientError listener hears of a request that the listener has refused', async () => {
  const server = await run(`http.createServer((req, res) => res.end(kept))
    .on('clientError', (error, socket) => { kept = error.code; socket.end('too late'); })`);
  const client = await server.open();
  expect((await client.send('GET / HTTP/1.1\r\nNo colon\r\n\r\n').reply()).status).toBe(400);
  client.socket.end();
  await until(async () => (await server.ask()).text === 'BEHTTP_MALFORMED_MESSAGE');
  expect(server.records).toEqual([]);
});

test('a connection listener, or maxConnections, can turn a client away', async () => {
  const app = "http.createServer((req, res) => res.end('in'))";
  const refusing = await run(`${app}.on('connection', (socket) => socket.destroy())`);
  expect(await (await refusing.open()).send(request()).ended).toMatch(/^HTTP.1.1 403/);
  const full = await run(`Object.assign(${app}, { maxConnections: 1 })`);
  expect((await (await full.open()).ask()).text).toBe('in');
  expect((await full.ask()).status).toBe(503);
});

test('an app that streams first can still read a body that awaits 100 Continue', async () => {
  const client = await (await run(`(req, res) => res.write('got ', () => req.pipe(res))`)).open();
  expect((await client.ask('POST /', { Expect: '100-continue', 'Content-Length': 2 })).status).toBe(
    100,
  );
  expect((await client.send('it').reply()).text).toBe('got it');
});

test('a server is served without the parser that node:http puts on its sockets', async () => {
  const server = await run(`http.createServer(async (req, res) => {
    if (req.url === '/closed') return res.end(String(kept));
    res.on('close', () => (kept = (kept ?? 0) + 1));
    if (req.url === '/large') return pipeline(Readable.from(Array(64).fill('x'.repeat(16384))), res);
    res.end(req.url === '/echo' ? await text(req) : 'unread');
  }).removeAllListeners('connection')`);
  const client = await server.open();
  const post = async (path) =>
    (await client.send(`${request(`POST ${path}`, { 'Content-Length': 2 })}it`).reply()).text;
  expect([await post('/echo'), await post('/')]).toEqual(['it', 'unread']);
  expect((await client.ask('/large')).text).toHaveLength(64 * 16384);
  expect([(await client.ask('/closed')).text, server.records]).toEqual(['3', []]);
});

test('headers and trailers reach a request that lacks the method for adding them', async () => {
  const server = await run(`http.createServer(
    { IncomingMessage: class extends http.IncomingMessage { _addHeaderLines = undefined; } },
    async (req, res) => res.end([await text(req), req.headers.one, req.trailers.two].join()))`);
  const head = request('POST /', { One: 1, 'Transfer-Encoding': 'chunked' });
  const client = (await server.open()).send(`${head}2\r\nit\r\n0\r\nTwo: 2\r\n\r\n`);
  expect((await client.reply()).text).toBe('it,1,2');
});

test('an unknown expectation is 417, also for a server that would check it', async () => {
  const { ask } = await run("http.createServer().on('checkExpectation', (req, res) => res.end())");
  expect((await ask('/', { Expect: 'more' })).status).toBe(417);
});

test('a refused body that never comes never ends', async () => {
  http1Only();
  const server = await run(`(req, res) => {
    if (req.method === 'GET') return res.end(String(kept.readableEnded));
    kept = req;
    res.writeHead(413).end();
  }`);
  await (await server.open()).send(`${request('POST /', { 'Content-Length': 9 })}part`).ended;
  expect([(await server.ask()).text, server.records]).toEqual(['false', []]);
});

test.each([
  ['42', /exports 42\. Export an app/],
  ['undefined', /no default export.*or call listen/],
])('Run() refuses the export %s', async (exported, message) => {
  await expect(run(exported)).rejects.toMatchObject({
    code: 'BEHTTP_NOT_SERVABLE',
    message: expect.stringMatching(message),
  });
});
