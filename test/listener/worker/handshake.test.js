import { createPrivateKey, generateKeyPairSync, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect as connectTCP } from 'node:net';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import nodeTLS, { CLIENT_RENEG_LIMIT, connect } from 'node:tls';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { parseProxyHeader } from '../../../src/wire/proxy-protocol.ts';
import { Faults } from '../../fixtures/faults.js';
import { Probe } from '../../fixtures/probe.js';
import { certificate } from '../../support/certificates.js';
import { HANDOFFS } from '../../support/handoffs.js';
import { scratch } from '../../support/scratch.js';
import { serve } from '../../support/serve.js';
import { until } from '../../support/until.js';
import { RawClient, request } from '../../support/wire.js';

const tls = certificate();
const V1 = 'PROXY TCP4 192.0.2.1 192.0.2.2 4000 443\r\n';
const v2 = (hex) => Buffer.from(`0d0a0d0a000d0a515549540a${hex.replaceAll(' ', '')}`, 'hex');

async function secure(port, options) {
  const client = new RawClient(connect({ host: '127.0.0.1', port, ca: tls.cert, ...options }));
  await once(client.socket, 'secureConnect');
  return client;
}

describe.each(HANDOFFS)('with the %s handoff', (handoff) => {
  const start = (options) => serve(new Probe(), { workers: 1, handoff, ...options });

  test('TLS ends in the worker, with ALPN, and carries a large body', async () => {
    const server = await start({ tls });
    const client = await secure(server.port, { ALPNProtocols: ['h2', 'http/1.1'] });
    expect(client.socket.alpnProtocol).toBe('http/1.1');
    expect(JSON.parse((await client.ask()).text)).toMatchObject({
      scheme: 'https',
      remoteHost: '127.0.0.1',
    });
    const body = randomBytes(5_000_000);
    expect((await client.ask('POST /echo', { Connection: 'close' }, body)).bytes.equals(body)).toBe(
      true,
    );
    await client.ended;
    expect(client.error).toBeUndefined();
    await until(() => server.listener.Stats().active === 0);
  });

  test('a silent, a plain and a vanishing client each give their slot back', async () => {
    const server = await start({ tls, timeouts: { handshake: 200 } });
    (await server.open()).socket.end();
    await Promise.all([(await server.open()).ended, (await server.open()).send(request()).ended]);
    await until(() => server.listener.Stats().active === 0);
    expect(server.listener.Stats()).toMatchObject({ accepted: 3, restarts: 0 });
  });

  test('a burst of handshakes is served, and those who left it give their slots back', async () => {
    const flag = new Int32Array(new SharedArrayBuffer(4));
    const server = await serve(new Faults({ flag }), { workers: 1, handoff, tls });
    const first = (await secure(server.port)).send(request('/block'));
    await server.logged(/blocking/);
    const coming = Array.from({ length: 15 }, () => secure(server.port));
    const leaving = await Promise.all(Array.from({ length: 15 }, server.open));
    await until(() => server.listener.Stats().accepted === 31);
    for (const { socket } of leaving) socket.resetAndDestroy();
    Atomics.store(flag, 0, 1);
    Atomics.notify(flag, 0);
    for (const client of await Promise.all(coming)) {
      expect((await client.ask('/', { Connection: 'close' })).status).toBe(200);
    }
    first.socket.destroy();
    await until(() => server.listener.Stats().active === 0);
  });

  test.each([false, true])(
    'clients that hang up while they wait give their slots back (PROXY: %s)',
    async (proxyProtocol) => {
      const flag = new Int32Array(new SharedArrayBuffer(4));
      const options = { workers: 1, handoff, tls, proxyProtocol, timeouts: { handshake: 600_000 } };
      const server = await serve(new Faults({ flag }), { ...options, acceptanceCount: 100 });
      const socket = connectTCP(server.port, '127.0.0.1');
      if (proxyProtocol) await new Promise((sent) => socket.write(V1, sent));
      const first = (await secure(server.port, { socket })).send(request('/block'));
      await server.logged(/blocking/);
      const leaving = await Promise.all(Array.from({ length: 40 }, server.open));
      for (const [at, client] of leaving.entries()) client.socket.end(at % 2 ? '' : V1);
      await until(() => server.listener.Stats().accepted === 41);
      Atomics.store(flag, 0, 1);
      Atomics.notify(flag, 0);
      first.socket.destroy();
      await until(() => server.listener.Stats().active === 0);
    },
  );

  test('a session resumes, and an upgrade gets the TLS socket', async () => {
    const server = await serve(new Faults(), { workers: 1, handoff, tls });
    const first = await secure(server.port);
    const [session] = await once(first.socket, 'session');
    const client = await secure(server.port, { session });
    expect(client.socket.isSessionReused()).toBe(true);
    const body = 'x'.repeat(300_000);
    client.socket.end(request('/take', { Connection: 'upgrade', Upgrade: 'echo' }) + body);
    expect(await client.ended).toBe(body);
    expect(await server.logged(/taken/)).toMatchObject({ protocol: 'TLSv1.3' });
    first.socket.destroy();
    await until(() => server.listener.Stats().active === 0);
  });

  test("renegotiating past Node's limit closes the connection", async () => {
    const server = await start({ tls });
    const client = await secure(server.port, { maxVersion: 'TLSv1.2' });
    const renegotiated = () =>
      new Promise((resolve) => client.socket.renegotiate({}, (error) => resolve(!error)));
    let count = 0;
    while (count < 12 && (await Promise.race([renegotiated(), client.ended]))) count++;
    expect(count).toBeGreaterThan(0);
    expect(count).toBeLessThanOrEqual(CLIENT_RENEG_LIMIT);
    await until(() => server.listener.Stats().active === 0);
  });

  test('a damaged record after the handshake closes the connection', async () => {
    const server = await start({ tls });
    const raw = connectTCP({ port: server.port, host: '127.0.0.1', allowHalfOpen: true });
    onTestFinished(() => raw.destroy());
    const socket = new Duplex({ read() {}, write: (bytes, _, done) => raw.write(bytes, done) });
    raw.on('data', (bytes) => socket.push(bytes)).on('error', () => {});
    expect((await (await secure(undefined, { socket })).ask()).status).toBe(200);
    raw.write(Buffer.concat([Buffer.from('1703030020', 'hex'), Buffer.alloc(32)]));
    await until(() => server.listener.Stats().active === 0);
    expect(server.listener.Stats().restarts).toBe(0);
  });

  test('a PROXY header may share a packet with the request, or with the TLS hello', async () => {
    const plain = await start({ proxyProtocol: true });
    expect((await (await plain.open()).send(V1 + request()).reply()).text).toContain(
      '"remoteHost":"192.0.2.1"',
    );

    const raw = connectTCP((await start({ proxyProtocol: true, tls })).port, '127.0.0.1');
    const prefix = [Buffer.from(V1)];
    const write = (bytes, _encoding, done) =>
      raw.write(Buffer.concat([...prefix.splice(0), bytes]), done);
    const socket = new Duplex({
      read() {},
      write,
      destroy: (_error, done) => done(void raw.destroy()),
    });
    raw.on('data', (bytes) => socket.push(bytes)).on('error', () => {});
    const { text } = await (await secure(undefined, { socket })).ask();
    expect(JSON.parse(text)).toMatchObject({
      remoteHost: '192.0.2.1',
      scheme: 'https',
      peer: { remotePort: 4000 },
    });
  });
});

test('SNI picks the exact name, then a wildcard, then the default', async () => {
  const sni = {
    'Exact.example': certificate('exact.example'),
    '*.example': certificate('*.example'),
  };
  const { port } = await serve(new Probe(), { workers: 1, tls: { ...tls, sni } });
  const subject = async (servername) =>
    (await secure(port, { servername, rejectUnauthorized: false })).socket.getPeerCertificate()
      .subject.CN;
  expect(await Promise.all(['exact.example', 'a.example', 'a.b.example'].map(subject))).toEqual([
    'exact.example',
    '*.example',
    'localhost',
  ]);
});

test.each([undefined, 'named.example'])(
  "the server's order of ciphers decides (name: %s)",
  async (servername) => {
    const order = ['ECDHE-ECDSA-AES128-GCM-SHA256', 'ECDHE-ECDSA-AES256-GCM-SHA384'];
    const options = { ...tls, ciphers: order.join(':'), sni: { 'named.example': tls } };
    const { port } = await serve(new Probe(), { workers: 1, tls: options });
    const { socket } = await secure(port, {
      servername,
      rejectUnauthorized: false,
      maxVersion: 'TLSv1.2',
      ciphers: order.toReversed().join(':'),
    });
    expect(socket.getCipher().name).toBe(order[0]);
  },
);

test('a context has every setting that a tls.Server gives its own', async () => {
  const made = vi.spyOn(nodeTLS, 'createSecureContext');
  onTestFinished(() => made.mockRestore());
  nodeTLS.createServer(tls);
  const theirs = Object.entries(made.mock.lastCall[0]).filter(([, value]) => value !== undefined);
  made.mockClear();
  await serve(new Probe(), { tls });
  expect(made.mock.lastCall[0]).toMatchObject({
    ...Object.fromEntries(theirs),
    sessionIdContext: expect.any(String),
  });
});

test("an application's test with fake timers can connect again and again", async () => {
  const { port } = await serve(new Probe(), { tls });
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  for (let count = 0; count < 3; count++) {
    expect((await (await secure(port)).ask()).status).toBe(200);
  }
});

test('past the acceptance count a TLS connection is just closed', async () => {
  const server = await serve(new Probe(), { tls, acceptanceCount: 1 });
  await secure(server.port);
  expect(await (await server.open()).ended).toBe('');
});

test.each([0, 1])(
  'Reload reads certificate files again, and keeps the old for a bad one (%i workers)',
  async (workers) => {
    const folder = scratch({
      cert: `\uFEFF${tls.cert.replaceAll('\n', '\r\n')}`,
      key: Buffer.from(`\uFEFF${tls.key}`, 'utf16le'),
    });
    const files = { cert: join(folder, 'cert'), key: join(folder, 'key') };
    const { listener, port } = await serve(new Probe(), { workers, tls: files });
    const renewed = certificate();
    writeFileSync(files.cert, renewed.cert);
    await expect(listener.Reload()).rejects.toMatchObject({
      code: 'BEHTTP_INVALID_TLS',
      message: expect.stringMatching(/mismatch/),
    });
    expect((await (await secure(port)).ask()).status).toBe(200);
    writeFileSync(files.key, renewed.key);
    await listener.Reload();
    expect((await (await secure(port, { ca: renewed.cert })).ask()).status).toBe(200);
  },
);

const PKCS8 = { type: 'pkcs8', format: 'pem' };
const ENCRYPTED = createPrivateKey(tls.key).export({
  ...PKCS8,
  cipher: 'aes-128-cbc',
  passphrase: 'right',
});

test('takes an encrypted key with its passphrase, and any line ends', async () => {
  const pair = { cert: tls.cert.replaceAll('\n', '\r'), key: ENCRYPTED, passphrase: 'right' };
  const { port } = await serve(new Probe(), { tls: pair });
  expect((await (await secure(port)).ask()).status).toBe(200);
});

test.each([
  [{ ...tls, cert: 'missing.pem' }, /missing\.pem/],
  [{ ...tls, key: Buffer.from('junk') }, /not PEM/],
  [{ cert: tls.key, key: tls.cert }, /holds no certificate/],
  [{ ...tls, key: generateKeyPairSync('ed25519').privateKey.export(PKCS8) }, /mismatch/],
  [{ ...tls, key: ENCRYPTED }, /is encrypted/],
  [{ ...tls, key: ENCRYPTED, passphrase: 'wrong' }, /is encrypted/],
  [{ ...tls, cert: tls.cert.replace(/\n.{20}/, '\n') }, /damaged certificate/],
])('a bad certificate fails Run (%#)', async (bad, message) => {
  await expect(serve(new Probe(), { tls: bad })).rejects.toThrow(message);
});

describe('the PROXY protocol', () => {
  test.each([
    [Buffer.from(V1), { remoteAddress: '192.0.2.1', remotePort: 4000 }],
    [
      Buffer.from('PROXY TCP6 2001:db8::1 ::1 1 2\r\n'),
      { remoteAddress: '2001:db8::1', remotePort: 1 },
    ],
    [Buffer.from('PROXY UNKNOWN\r\n'), undefined],
    [
      v2('21 11 0010 c0000201 c0000202 0fa0 01bb 04000100'),
      { remoteAddress: '192.0.2.1', remotePort: 4000 },
    ],
    [
      v2(`21 21 0024 20010db8${'0'.repeat(23)}1 ${'0'.repeat(32)} 0001 0002`),
      { remoteAddress: '2001:db8::1', remotePort: 1 },
    ],
    [v2('20 00 0000'), undefined],
    [v2('21 00 0000'), undefined],
    [v2('21 12 000c c0000201 c0000202 0fa0 01bb'), undefined],
  ])('header %# is parsed once it is whole', (header, client) => {
    for (let end = 0; end < header.length; end++)
      expect(parseProxyHeader(header.subarray(0, end))).toBeNull();
    expect(parseProxyHeader(Buffer.concat([header, Buffer.from('GET /\r\n')]))).toEqual({
      length: header.length,
      client,
    });
  });

  test.each([
    [request(), {}],
    [V1.replace('TCP4', 'TCP6'), {}],
    [V1.replace('4000', '70000'), {}],
    [`PROXY ${'x'.repeat(200)}`, {}],
    [v2('21 11 0004 c0000201'), {}],
    [v2('31 11 0000'), {}],
    [v2('21 41 000c c0000201 c0000202 0fa0 01bb'), {}],
    [v2('21 13 000c c0000201 c0000202 0fa0 01bb'), {}],
    [v2('21 10 000c c0000201 c0000202 0fa0 01bb'), {}],
    [v2('21 31 0004 c0000201'), {}],
    [V1, { trustProxy: ['10.0.0.0/8'] }],
  ])(
    'a missing, broken or untrusted header closes the connection (%#)',
    async (header, options) => {
      const server = await serve(new Probe(), { proxyProtocol: true, ...options });
      expect(await (await server.open()).send(header).send(request()).ended).toBe('');
      expect(server.listener.Stats().requests).toBe(0);
    },
  );
});
