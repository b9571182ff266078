// What a worker's socket must do, whether it is a net.Socket, a bare handle or a relay.
import { once } from 'node:events';
import { connect } from 'node:net';
import { join } from 'node:path';
import { connect as connectTLS } from 'node:tls';
import { describe, expect, test } from 'vitest';
import { Faults } from '../../fixtures/faults.js';
import { certificate } from '../../support/certificates.js';
import { HANDOFFS } from '../../support/handoffs.js';
import { scratch } from '../../support/scratch.js';
import { serve } from '../../support/serve.js';
import { until } from '../../support/until.js';
import { RawClient, request } from '../../support/wire.js';

const TAKE = request('/take', { Connection: 'upgrade', Upgrade: 'echo' });

describe.each(HANDOFFS)('with the %s handoff', (handoff) => {
  const start = (options) => serve(new Faults(), { workers: 1, handoff, ...options });
  const allClosed = ({ listener }) => until(() => listener.Stats().active === 0);

  test('a socket that is taken is a true stream, before and after the client has ended', async () => {
    const server = await start();
    const open = (await server.open()).send(`${request('/large')}${TAKE}early `);
    expect((await open.reply()).bytes).toHaveLength(8_000_000);
    await open.until('early ');
    open.socket.end('late');
    expect((await open.ended).slice(-11)).toBe('xearly late');

    const ended = await server.open();
    ended.socket.end(`${TAKE}all`);
    expect(await ended.ended).toBe('all');
    await allClosed(server);
  });

  test('what came before both ends had closed can still be read', async () => {
    const server = await start();
    const client = connect({ host: '127.0.0.1', port: server.port, allowHalfOpen: true });
    client.write(TAKE.replace('/take', '/takeAndReadLate'));
    await once(client.resume(), 'end');
    await once(client.end('last words'), 'close');
    // By the end of another exchange, the news of that has reached the worker.
    await server.ask();
    server.listener.Publish('go');
    await server.logged(/read last words/);
    await allClosed(server);
  });

  test('a reset reaches the handler, also in the middle of a large reply', async () => {
    const server = await start();
    const waiting = (await server.open()).send(request('/untilGone'));
    await server.logged(/waiting/);
    waiting.socket.resetAndDestroy();
    expect((await server.logged(/"gone"/)).cause).toBe(
      handoff === 'relay' ? 'BEHTTP_CONNECTION_CLOSED' : 'ECONNRESET',
    );
    const reading = (await server.open()).send(request('/large'));
    await reading.until('xxx');
    reading.socket.resetAndDestroy();
    await allClosed(server);
    expect(server.listener.Stats()).toMatchObject({ restarts: 0, lost: 0 });
  });

  test('a body that ends with the connection is cut with a reset', async () => {
    const client = (await (await start()).open()).send('GET /breakOff HTTP/1.0\r\n\r\n');
    await until(() => client.error ?? client.socket.readableEnded);
    // Node reports a reset that comes with the last bytes as an end, and the next write finds it.
    const error = client.error ?? (await new Promise((done) => client.socket.write('x', done)));
    expect(error?.code).toMatch(/ECONNRESET|EPIPE/);
  });

  test('a client that never reads times out, and a refused one gets its whole answer', async () => {
    const server = await start({ timeouts: { write: 200 } });
    (await server.open()).socket.pause().write(request('/large').repeat(10));
    const refused = (await server.open()).send(`BROKEN\r\n\r\n${'x'.repeat(1_000_000)}`);
    expect((await refused.reply()).status).toBe(400);
    refused.socket.end();
    await allClosed(server);
  });

  test.runIf(handoff !== 'transfer' && process.platform !== 'win32')(
    'a Unix socket is served too',
    async () => {
      const server = await start({ path: join(scratch(), 's') });
      expect(JSON.parse((await server.ask()).text).remoteHost).toBe('unix');
      expect(await (await server.open()).send('GET /breakOff HTTP/1.0\r\n\r\n').ended).toMatch(
        /a part$/,
      );
      await allClosed(server);
    },
  );
});

describe.each(
  HANDOFFS.flatMap((handoff) => [
    [handoff, 'plain'],
    [handoff, 'TLS'],
  ]),
)('with the %s handoff, %s', (handoff, kind) => {
  async function connected() {
    const tls = kind === 'TLS' ? certificate() : undefined;
    const server = await serve(new Faults(), { workers: 1, handoff, tls });
    const tcp = connect(server.port, '127.0.0.1').on('error', () => {});
    const socket = tls ? connectTLS({ socket: tcp, host: '127.0.0.1', ca: tls.cert }) : tcp;
    return { server, tcp, client: new RawClient(socket) };
  }

  test('a reset is heard while reading is paused', async () => {
    const { server, tcp, client } = await connected();
    client.send(
      request('POST /untilFullAndGone', { 'Content-Length': 1e8 }) + 'x'.repeat(1_000_000),
    );
    await server.logged(/waiting/);
    tcp.resetAndDestroy();
    await server.logged(/"gone"/);
  });

  test('a taken socket that is read slowly holds back the client', async () => {
    const { server, client } = await connected();
    client.send(TAKE.replace('/take', '/takeAndSip')).send(Buffer.alloc(8_000_000));
    expect((await server.logged(/sipped/)).held).toBeLessThan(300_000);
  });

  test('a taken socket that is paused still becomes readable', async () => {
    const { client } = await connected();
    await client.send(TAKE.replace('/take', '/takeAndPause')).until('first?');
    await client.send('one').until('second?');
    expect(await client.send('two').ended).toBe('first?second?two');
  });
});
