import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout } from 'node:timers/promises';
import { CompressHandler, ProxyHandler } from 'behttp';
import { describe, expect, test } from 'vitest';
import WebSocket, { WebSocketServer } from 'ws';
import { certificate } from '../../support/certificates.js';
import { serve } from '../../support/serve.js';
import {
  closed,
  gate,
  httpServer,
  listen,
  newClient,
  rawServer,
  reply,
  streamingServer,
} from '../../support/servers.js';
import { until } from '../../support/until.js';
import { request } from '../../support/wire.js';
import { proxyTo, SWITCHED, sha256, UPGRADE } from './support.js';

describe('streaming', () => {
  test('a large chunked body goes both ways through real workers', async () => {
    const upstream = await streamingServer((each, response) => each.pipe(response));
    const { url } = await proxyTo(new URL(upstream.url), {}, { workers: 2 });
    const bytes = randomBytes(12_000_000);
    const response = await newClient().Post(url, (out) => out.Write(bytes));
    expect(sha256(await response.Bytes())).toBe(sha256(bytes));
  });

  test.each([false, true])('each event arrives at once (compressing: %s)', async (compressing) => {
    const events = gate();
    const upstream = await streamingServer((_, response) => {
      response.writeHead(200, { 'Content-Type': 'text/event-stream; charset=utf-8' });
      response.flushHeaders();
      events.resolve(response);
    });
    const handler = new ProxyHandler({ upstream: upstream.url });
    const { url } = await serve(compressing ? new CompressHandler({ handler }) : handler);
    const { body } = await newClient().Load(url);
    for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
      (await events).write(event);
      expect(String(await body.Read())).toBe(event);
    }
  });

  test.each([
    ['before the head', ''],
    ['in an endless reply', 'HTTP/1.1 200 OK\r\n\r\nmore'],
  ])('the upstream is closed when the client leaves %s', async (_, text) => {
    const upstream = await rawServer((socket) => socket.write(text));
    const { open, listener, records } = await proxyTo(upstream.url, { timeout: Infinity });
    const client = (await open()).send(request());
    await until(() => upstream.heads.length === 1);
    await client.until(text && 'more');
    client.socket.destroy();
    await closed(upstream.sockets[0]);
    await until(() => Object.keys(listener.Stats().statuses).length > 0);
    expect(records.filter(({ level }) => level > 30)).toEqual([]);
  });

  test('a client that does not read holds the upstream back', async () => {
    const sent = gate();
    const { url } = await streamingServer(async (_, response) => {
      let count = 0;
      response.on('close', () => sent.resolve(count));
      for (; count < 256; count++) {
        if (await new Promise((done) => response.write(Buffer.alloc(1 << 20), done))) return;
      }
      response.end();
    });
    const { open } = await proxyTo(url, {}, { timeouts: { write: 1000 } });
    (await open()).send(request()).socket.pause();
    expect(await sent).toBeLessThan(128);
  });

  test('Expect: 100-continue gets 100 and the final reply', async () => {
    const { url } = await httpServer((each, response) => response.end(each.body));
    const client = await (await proxyTo(url)).open();
    client.send(request('POST /', { 'Content-Length': 4, Expect: '100-continue' }));
    expect((await client.reply()).status).toBe(100);
    expect(await client.send('body').reply()).toMatchObject({ status: 200, text: 'body' });
  });

  test('a body that the upstream refuses is never asked for', async () => {
    const { url } = await rawServer((socket) => socket.end('HTTP/1.1 413 Large\r\n\r\n'));
    const { ask } = await proxyTo(url);
    const answer = await ask('POST /', { 'Content-Length': 4, Expect: '100-continue' });
    expect(answer.status).toBe(413);
  });

  test('a refusal in the middle of a large body reaches the client', async () => {
    const refuse = (socket) =>
      socket.write('HTTP/1.1 413 Large\r\nContent-Length: 0\r\n\r\n', () => socket.destroy());
    const { ask } = await proxyTo((await rawServer(refuse)).url);
    expect((await ask('POST /', {}, Buffer.alloc(8_000_000))).status).toBe(413);
  });

  test('an upstream that takes no more of a body is a 504', async () => {
    const { ask, logged } = await proxyTo((await rawServer((socket) => socket.pause())).url, {
      timeout: 500,
    });
    expect((await ask('POST /', {}, Buffer.alloc(30_000_000))).status).toBe(504);
    await logged(/took no more of the body/);
  });

  test('large bodies pass whole to and from an https upstream', async () => {
    const pair = certificate();
    const upstream = await streamingServer((each, response) => each.pipe(response), pair);
    const { ask } = await proxyTo(upstream.url, { tls: { ca: pair.cert } });
    const bytes = randomBytes(2_000_000);
    for (const _ of [1, 2])
      expect(sha256((await ask('PUT /', {}, bytes)).bytes)).toBe(sha256(bytes));
    expect(upstream.sockets).toHaveLength(1);
  });

  test('an upstream that accepts early still gets the whole body', async () => {
    const { url, sockets } = await rawServer((socket) => socket.write(reply('ok')));
    const client = await (await proxyTo(url)).open();
    expect((await client.ask('POST /', { 'Transfer-Encoding': 'chunked' })).text).toBe('ok');
    let rest = '';
    sockets[0].on('data', (bytes) => {
      rest += bytes;
    });
    client.send('4\r\nlate\r\n0\r\n\r\n');
    await until(() => rest.endsWith('0\r\n\r\n'));
    expect(rest).toBe('4\r\nlate\r\n0\r\n\r\n');
  });

  test("a body past the limit is the client's fault, and never looks whole upstream", async () => {
    const outcome = gate();
    const upstream = await streamingServer((each) => outcome.resolve(buffer(each).catch(String)));
    const { open } = await proxyTo(upstream.url, {}, { limits: { bodyBytes: 5 } });
    const client = await open();
    client.send(`${request('POST /', { 'Transfer-Encoding': 'chunked' })}4\r\npart\r\n`);
    await once(upstream.server, 'request');
    expect((await client.send('4\r\nmore\r\n0\r\n\r\n').reply()).status).toBe(413);
    expect(await outcome).toMatch(/aborted/);
  });
});

describe('upgrades', () => {
  test('a WebSocket works through a worker, and Quit closes it', async () => {
    const upstream = await httpServer();
    new WebSocketServer({ server: upstream.server }).on('connection', (peer) => {
      peer.send('hello');
      peer.on('message', (message) => peer.send(`got ${message}`));
    });
    const { port, listener } = await proxyTo(upstream.url, {}, { workers: 1 });
    const socket = new WebSocket(`ws://127.0.0.1:${port}/`, 'chat');
    expect(String(await once(socket, 'message'))).toMatch(/^hello/);
    socket.send('this');
    expect(String(await once(socket, 'message'))).toMatch(/^got this/);
    expect(socket.protocol).toBe('chat');
    await listener.Quit({ grace: Infinity });
    await closed(upstream.sockets[0]);
  });

  test('early bytes and a half-close pass through', async () => {
    const echoAtEnd = (socket) =>
      socket.once('data', async () => {
        socket.write(`${SWITCHED}hi,`);
        const pieces = [];
        await once(
          socket.on('data', (piece) => pieces.push(piece)),
          'end',
        );
        socket.end(Buffer.concat(pieces));
      });
    const { url } = await listen(net.createServer({ allowHalfOpen: true }, echoAtEnd));
    const client = await (await proxyTo(url)).open();
    await client.send(`${request('/', UPGRADE)}early,`).until('hi,');
    client.socket.end('last');
    expect(await client.ended).toMatch(/^HTTP\/1.1 101 .*\r\n\r\nhi,early,last$/s);
  });

  test('after a half-close, a slow client is waited for and a silent upstream is not', async () => {
    const size = 20_000_000;
    const answerAtEnd = (socket) =>
      socket.once('data', () => {
        socket.on('end', () => socket.write(Buffer.alloc(size))).write(SWITCHED);
      });
    const { url } = await listen(net.createServer({ allowHalfOpen: true }, answerAtEnd));
    const { port } = await proxyTo(url, { timeout: 500 });
    const client = net.connect({ port, host: '127.0.0.1', allowHalfOpen: true });
    client.write(request('/', UPGRADE));
    await once(client, 'data');
    client.pause().end();
    // The client's pause, longer than the timeout, is the input.
    await setTimeout(1200);
    expect((await buffer(client)).length).toBe(size);
  });

  test('a reset by the client closes the upstream', async () => {
    const { url, sockets } = await rawServer((socket) => socket.write(SWITCHED));
    const client = await (await proxyTo(url, { timeout: Infinity })).open();
    expect((await client.ask('/', UPGRADE)).headers.upgrade).toBe('echo');
    client.socket.resetAndDestroy();
    await closed(sockets[0]);
  });

  test('a refused upgrade is an ordinary reply, and h2c is never offered', async () => {
    const { url, heads } = await rawServer((socket) => socket.write(reply('plain')));
    const client = await (await proxyTo(url)).open();
    expect((await client.ask('/', UPGRADE)).text).toBe('plain');
    expect((await client.ask('/', { ...UPGRADE, Upgrade: 'h2c' })).text).toBe('plain');
    expect(heads.map((head) => /upgrade/i.test(head))).toEqual([true, false]);
  });
});
