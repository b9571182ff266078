import { createHash, randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { FileHandler } from 'behttp';
import { describe, expect, test } from 'vitest';
import { Probe } from '../fixtures/probe.js';
import { openSession } from '../listener/http2/client.js';
import { openBrowser } from '../support/browser.js';
import { certificate } from '../support/certificates.js';
import { launch } from '../support/programs.js';
import { scratch } from '../support/scratch.js';
import { gate, handlerOf, serve } from '../support/serve.js';
import { tapHttp2 } from '../support/tap.js';
import { until } from '../support/until.js';

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const TLS = certificate();
const BIG = randomBytes(5_000_000);

async function serveAs(scheme, handler, options) {
  const tls = scheme === 'https' ? TLS : undefined;
  const server = await serve(handler, { http2: true, tls, ...options });
  return { ...server, url: `${scheme}://127.0.0.1:${server.port}` };
}

async function run(command, ...args) {
  const program = launch(command, args);
  expect(await program.exited, program.output).toBe(0);
  return program.output;
}

describe('Chromium', () => {
  const newPage = async () => (await openBrowser()).newPage({ ignoreHTTPSErrors: true });
  const svg = (width) => `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="1"/>`;
  const widths = Array.from({ length: 200 }, (_, n) => n + 1);

  test('loads 200 images and uploads a file over one connection, with a WebSocket beside it', async () => {
    const files = new FileHandler({
      root: scratch({
        'index.html': `<input type="file">${widths.map((n) => `<img src="${n}.svg">`).join('')}`,
        ...Object.fromEntries(widths.map((n) => [`${n}.svg`, svg(n)])),
      }),
    });
    const connections = new Map();
    const { url, records } = await serveAs('https', async (request) => {
      connections.set(request.peer.remotePort, request.version);
      if (request.path === '/socket') request.AcceptWebSocket().send(request.cookies.b);
      else if (request.path === '/refuse') request.Reply(403, 'unread');
      else if (request.method === 'GET') await request.PassTo(files);
      else
        request.Reply(200, [
          sha256(Buffer.from(await (await request.Form()).get('f').arrayBuffer())),
          request.cookies,
        ]);
    });
    const page = await newPage();
    await page.goto(url);
    expect(
      await page.evaluate(() => [...document.images].map((each) => each.naturalWidth)),
    ).toEqual(widths);

    await page.evaluate("document.cookie = 'a=1'; document.cookie = 'b=2'");
    await page.setInputFiles('input', join(scratch({ big: BIG }), 'big'));
    const upload = async (path) => {
      const body = new FormData();
      body.set('f', document.querySelector('input').files[0]);
      return (await fetch(path, { method: 'POST', body })).text();
    };
    expect(await page.evaluate(upload, '/refuse')).toBe('unread');
    expect(JSON.parse(await page.evaluate(upload, '/'))).toEqual([sha256(BIG), { a: '1', b: '2' }]);
    const listen = (address) =>
      new Promise((resolve) => (new WebSocket(address).onmessage = ({ data }) => resolve(data)));
    expect(await page.evaluate(listen, `${url.replace('http', 'ws')}/socket`)).toBe('2');
    expect([[...connections.values()], records]).toEqual([['2.0', '1.1'], []]);
  });

  test('cancels 100 requests and asks again, follows a reload, and falls back when told to', async () => {
    const [held, done] = [[], gate()];
    const handler = async (request) => {
      if (request.path === '/held') await (held.push(request.signal) && done);
      if (request.path === '/socket') request.TakeSocket();
      request.Reply(200, `${request.version} ${request.peer.remotePort}`);
    };
    const { url, listener } = await serveAs('https', handler);
    const page = await newPage();
    const first = await (await page.goto(url)).text();
    const text = (path) => page.evaluate(async (to) => (await fetch(to)).text(), path);
    await page.evaluate(() => {
      window.leaving = new AbortController();
      for (let n = 0; n < 100; n++) fetch(`/held?${n}`, { signal: leaving.signal }).catch(() => {});
    });
    await until(() => held.length === 100);
    await page.evaluate(() => leaving.abort());
    await until(() => held.every(({ aborted }) => aborted));
    const waiting = text('/');
    done.resolve();
    expect(await waiting).toBe(first);

    await listener.Reload(handlerOf(handler));
    while ((await text('/')) === first);
    expect(await text('/socket')).toContain('only Upgrade requests');
  });
});

describe.each([
  ['https', '--http2'],
  ['http', '--http2-prior-knowledge'],
])('over %s', (scheme, flag) => {
  const curl = (...args) => run('curl', '-sSk', '-m', '20', '--noproxy', '*', flag, ...args);
  const site = (root) =>
    serveAs(scheme, new FileHandler({ root, writable: true }), {
      workers: 1,
      limits: { bodyBytes: BIG.length },
    });

  test(`curl ${flag} uploads, downloads, resumes and is refused`, async () => {
    const [root, own] = [
      scratch(),
      scratch({ big: BIG, larger: `${BIG}`, part: BIG.subarray(0, 99) }),
    ];
    const { url } = await site(root);
    const outcome = (file, ...args) =>
      curl('-o', join(own, file), '-w', '%{http_version} %{http_code}', ...args, `${url}/f`);
    expect(await outcome('out', '-T', join(own, 'big'), '-H', 'Expect: 100-continue')).toBe(
      '2 201',
    );
    expect(await outcome('out', '-T', join(own, 'larger'))).toBe('2 413');
    expect(await outcome('part', '-C', '-')).toBe('2 206');
    expect(sha256(readFileSync(join(own, 'part')))).toBe(sha256(BIG));
  });

  test('curl finishes an upload that the handler ignores', async () => {
    // More than the window of a connection.
    const big = Buffer.alloc(20_000_000);
    const limits = { bodyBytes: big.length };
    const { url } = await serveAs(scheme, (request) => request.Reply(200, 'ignored'), { limits });
    expect(await curl('-T', join(scratch({ big }), 'big'), `${url}/`)).toBe('ignored');
  });

  test.each([200, 204])('curl finishes an upload that is read after its %i', async (status) => {
    const read = gate();
    const { url } = await serveAs(scheme, async (request) => {
      request.Reply(status, status === 200 ? 'early' : undefined);
      const hash = createHash('sha256');
      for await (const piece of request.body) hash.update(piece);
      read.resolve(hash.digest('hex'));
    });
    await curl('-T', join(scratch({ big: BIG }), 'big'), `${url}/`);
    expect(await read).toBe(sha256(BIG));
  });

  test('curl finishes an upload that is ignored by a handler that outlasts its reply', async () => {
    const { url } = await serveAs(scheme, async (request) => {
      request.Reply(202);
      await delay(100);
    });
    const file = join(scratch({ big: BIG }), 'big');
    expect(await curl('-w', '%{http_code}', '-T', file, `${url}/`)).toBe('202');
  });

  test.runIf(scheme === 'https')('curl falls back when told to', async () => {
    const { url } = await serveAs(scheme, (request) => request.TakeSocket());
    expect(await curl('-w', '%{http_version} %{http_code}', url)).toMatch(/1\.1 426$/);
  });

  test('nghttp is served with padding, CONTINUATION, no table and small windows', async () => {
    const text = 'line\n'.repeat(100_000);
    const { url } = await serveAs(scheme, new Probe(), { workers: 1 });
    const odd = [
      '--padding=200',
      '--continuation',
      '--header-table-size=0',
      '--window-bits=10',
      '--trailer=a: 1',
      '--no-content-length',
    ];
    expect(
      await run('nghttp', '-y', ...odd, '-d', join(scratch({ text }), 'text'), `${url}/echo`),
    ).toBe(text);
  });

  /** Starts h2load, and resolves once the server is busy with it. `counts` follows when it ends. */
  async function load({ url, listener }) {
    const before = listener.Stats();
    const program = launch('h2load', ['-n', '10000000', '-c', '4', '-m', '16', url]);
    await until(
      () => listener.Stats().requests > before.requests + 500 && listener.Stats().active >= 4,
    );
    const counts = program.exited.then(() => {
      const [, succeeded] = /(\d+) succeeded/.exec(program.output);
      return { succeeded: Number(succeeded), before: before.requests };
    });
    return { counts };
  }

  test('h2load gets every reply', async () => {
    const { url } = await site(scratch({ 'index.html': BIG.subarray(0, 50_000) }));
    expect(await run('h2load', '-n', '5000', '-c', '4', '-m', '100', url)).toMatch(
      /protocol: h2.*5000 succeeded.*5000 2xx/s,
    );
  });

  test('20 workers crash or are ended under h2load, and the process goes on', async () => {
    const server = await serveAs(scheme, new Probe(), { workers: 1, timeouts: { stall: 1000 } });
    const ask = (path) => openSession(server.url, { ca: TLS.cert }).ask(path);
    for (let crash = 0; crash < 20; crash++) {
      const { counts } = await load(server);
      const { id } = server.listener.Stats().workers.find(({ state }) => state === 'serving');
      await expect(ask(crash % 4 === 0 ? '/spin' : '/exit')).rejects.toThrow();
      await counts;
      await until(() => server.listener.Stats().workers.every((worker) => worker.id !== id));
    }
    expect((await ask('/')).status).toBe(200);
    expect(server.listener.Stats().restarts).toBeGreaterThanOrEqual(20);
  }, 180_000);

  test('20 reloads under h2load lose nothing', async () => {
    const server = await serveAs(scheme, new Probe(), { workers: 1 });
    // h2load also counts as started what it had only queued when it read the GOAWAY, and never sent.
    const tap = await tapHttp2(server.listener.port, scheme === 'https' && TLS);
    for (let reload = 0; reload < 20; reload++) {
      tap.requests = 0;
      const { counts } = await load({ ...server, url: tap.url });
      await server.listener.Reload();
      const { succeeded, before } = await counts;
      await until(() => server.listener.Stats().active === 0);
      const served = server.listener.Stats().requests - before;
      expect([succeeded, served]).toEqual([tap.requests, tap.requests]);
    }
  }, 180_000);
});
