import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { get } from 'node:https';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { account, basic } from '../support/basic.js';
import { certificate } from '../support/certificates.js';
import { freePort } from '../support/free-port.js';
import { project, ROOT } from '../support/programs.js';
import { serve } from '../support/serve.js';
import { open } from '../support/wire.js';
import { behttp } from './command.js';
import { LOOPBACK, run, running, SERVER, serving } from './program.js';

const ALL_CORES = new RegExp(`with ${availableParallelism()} worker`);

describe('the address and the workers', () => {
  test('a program runs once, on one worker, at the address that it asks for', async () => {
    const port = await freePort();
    const program = await running(
      `${SERVER} console.log('ran');
      server.listen(${port}, '127.0.0.1', () => console.log('up', server.listening));
      const address = server.address();
      reply = (req, res) => res.end(JSON.stringify(address));`,
      [],
    );
    expect(await program.json()).toEqual({ address: '127.0.0.1', family: 'IPv4', port });
    expect(program.output.match(/^(?:ran|up true)$/gm)).toEqual(['ran', 'up true']);
    expect(/"msg":"(.*?)"/.exec(program.output)[1]).toMatch(/with 1 worker.*--workers auto/);
  });

  test('with no host it asks for every interface, as under node', async () => {
    const loopbackOnly = `const { Server } = require('node:net');
      const { listen } = Server.prototype;
      Server.prototype.listen = function (address, ...rest) {
        if (address.port === undefined || address.exclusive) return listen.call(this, address, ...rest);
        console.log('host:', address.host);
        return listen.call(this, { ...address, host: '127.0.0.1' }, ...rest);
      };`;
    const files = { 'server.js': `${SERVER} server.listen(0);`, 'loopback.cjs': loopbackOnly };
    const program = run(files, [], { NODE_OPTIONS: '--require ./loopback.cjs' });
    await program.printed(/^host: undefined$/m);
  });

  test('flags come first, and what follows -- is its command line', async () => {
    const port = await freePort();
    const program = await running(
      `${SERVER} server.listen({ port: 1, host: '127.0.0.1' });
      reply = (req, res) =>
        res.end(JSON.stringify([server.address().port, process.env.PORT, ...process.argv.slice(1)]));`,
      ['--port', String(port), '--workers', 'auto', '--', '--port', 'a b'],
    );
    const entry = join(program.folder, 'server.js');
    expect(await program.json()).toEqual([port, String(port), entry, '--port', 'a b']);
    expect(program.output).toMatch(ALL_CORES);
    expect(program.output).not.toContain('--workers auto');
  });

  test('it may ask for a Unix socket', async () => {
    const program = run(
      `${SERVER} server.listen('own.sock'); reply = (req, res) => res.end(req.socket.remoteAddress);`,
      [],
    );
    await program.printed(/Serving \S+ at unix:/);
    expect((await (await open(join(program.folder, 'own.sock'))).ask('/')).text).toBe('unix');
  });

  const afterTrial = (address) => `${SERVER}
    const trial = http.createServer().listen(0, '127.0.0.1', () => {
      const { port } = trial.address();
      trial.close(() => server.listen(${address}));
    });`;

  test('it may listen on the free port that it has found', async () => {
    const program = await running(afterTrial("port, '127.0.0.1'"), []);
    expect(await program.text()).toMatch(/^\d+$/);
    expect(program.output).not.toContain('takes a restart');
  });

  test.each(["1, '127.0.0.1'", "port, '::1'"])(
    'it is not served where it only tried, when it goes on to %s',
    async (address) => {
      const program = run(afterTrial(address), []);
      expect(await program.exited).toBe(1);
      expect(program.output).toMatch(/^behttp: .*tries one address.*--host and --port\.\n$/);
    },
  );

  test('a port in use is one line', async () => {
    const { port } = await serve(() => {});
    const program = run(`${SERVER} server.listen(${port}, '127.0.0.1');`, []);
    expect(await program.exited).toBe(1);
    expect(program.output).toMatch(/^behttp: .* is in use.*\n$/);
  });

  test('a reload keeps the address, and says so if the program asks for another', async () => {
    const program = await running(`${SERVER} server.listen(0, '127.0.0.1');`, []);
    const changed = `${SERVER} reply = (req, res) => res.end('new'); server.listen(1, '127.0.0.1');`;
    writeFileSync(join(program.folder, 'server.js'), changed);
    await program.reload();
    expect(await program.text()).toBe('new');
    expect(program.output).toContain('takes a restart');
  });

  test.each([
    ['only exports', 'export default server;'],
    [
      'exports, and listens if it is the main one',
      'export default server; if (process.argv[1] === import.meta.filename) server.listen(1);',
    ],
  ])('a module that %s stays on loopback, with every core', async (_, rest) => {
    const program = await running(SERVER + rest, ['--port', '0']);
    expect(program.url).toContain('127.0.0.1');
    expect(program.output).toMatch(ALL_CORES);
    expect(program.output).not.toContain('--workers auto');
    expect(await program.text()).toMatch(/^\d+$/);
  });
});

describe('what node would run', () => {
  const MAIN = `console.log('ran');
    if (require.main === module) require('node:http').createServer((_, res) => res.end('main')).listen(1);`;

  test.each(['server.cjs', 'old/www', 'old/server.ts'])('%s is require.main', async (name) => {
    const program = await running({ [name]: MAIN, 'old/package.json': '{}' });
    expect(await program.text()).toBe('main');
    expect(program.output.match(/^ran$/gm)).toHaveLength(1);
  });

  test.runIf(Number.parseInt(process.versions.node, 10) > 20)(
    'import.meta.main holds',
    async () => {
      const program = await running(`${SERVER} if (import.meta.main) server.listen(1);`);
      expect(await program.text()).toMatch(/^\d+$/);
    },
  );

  test('an ES module in a package of no type runs once', async () => {
    const source = `${SERVER.replaceAll('  import', 'import')} console.log('ran'); server.listen(1);`;
    const program = await running({ 'old/server.js': source, 'old/package.json': '{}' });
    expect(program.output.match(/^ran$/gm)).toHaveLength(1);
  });

  test('an export whose listen() is not reached is served, also after a reload', async () => {
    const source = `${SERVER} if (process.env.NEVER) server.listen(1); export default server;`;
    const program = await running(source, [...LOOPBACK, '--workers', '1']);
    const thread = await program.text();
    await program.reload();
    expect(await program.text()).not.toBe(thread);
  });

  test.each([
    ['app.mjs', "import http from 'node:http';", 'export default { fetch };'],
    ['app.cjs', "const http = require('node:http');", 'module.exports = { fetch };'],
  ])('the helper server of %s is not taken for the app', async (name, first, last) => {
    const source = `${first}
      const helper = http.createServer((req, res) => res.end('helper')).listen(0, '127.0.0.1');
      const fetch = (request) => globalThis.fetch('http://127.0.0.1:' + helper.address().port)
        .then(async (reply) => new Response('app ' + await reply.text())); ${last}`;
    const program = await running({ [name]: source }, [...LOOPBACK, '--workers', '2']);
    expect(await program.text()).toBe('app helper');
  });

  test('a folder stands for its index.js', async () => {
    const folder = project({ 'build/index.js': `${SERVER} server.listen(1);` });
    const program = await serving(behttp(['run', 'build', ...LOOPBACK], folder));
    expect(await program.text()).toMatch(/^\d+$/);
  });

  test.each([
    ['comes late', 'setTimeout(() => server.listen(1), 200);'],
    ['is awaited', 'await new Promise((done) => server.listen(1, done));'],
    ['is followed by an endless await', 'server.listen(1); await new Promise(() => {});'],
    [
      'follows a trial',
      'server.listen(1, () => server.close()); await new Promise((done) => server.once("close", done)); server.listen(2);',
    ],
  ])('its listen() %s', async (_, rest) => {
    expect(await (await running(SERVER + rest)).text()).toMatch(/^\d+$/);
  });

  test('--workers 0 runs it in the main thread', async () => {
    const program = await running(
      `${SERVER} server.listen(${await freePort()}, '127.0.0.1');
      process.on('SIGTERM', () => server.close(() => setTimeout(console.log, 20, 'closed')));`,
      ['--workers', '0'],
    );
    expect(await program.text()).toBe('0');
    program.child.kill('SIGTERM');
    expect(await program.exited).toBe(0);
    expect(program.output).toMatch(/^closed$/m);
  });
});

describe('no port opens beside the guards', () => {
  const APP = `import http from 'node:http';
    const app = (req, res) => res.end('secret');
    const start = (handler) => http.createServer(handler).listen('own.sock', () => console.log('up'));`;
  const guarded = (files) =>
    running({ ...files, users: account('me', 'pw') }, [...LOOPBACK, '--htpasswd', 'users']);

  test.each([
    [
      'in the same file',
      { 'app.js': `${APP} export default app; setTimeout(start, 300, app);` },
      /^up$/m,
    ],
    [
      'in another file',
      {
        'app.js': "import { app } from './late.js'; export default app;",
        'late.js': `${APP} export { app }; setTimeout(start, 300, app);`,
      },
      /^up$/m,
    ],
    [
      'of a second server',
      { 'app.js': `${APP} start(app); process.on('SIGUSR2', () => start(() => {}));` },
      /own\.sock for a second server/,
    ],
  ])('with a late listen() %s', async (kind, files, sign) => {
    const program = await guarded(files);
    if (kind.includes('second')) program.child.kill('SIGUSR2');
    await program.printed(sign);
    expect(existsSync(join(program.folder, 'own.sock'))).toBe(false);
    expect((await program.get()).status).toBe(401);
    expect(await program.text('', basic('me', 'pw'))).toBe('secret');
  });

  const pem = certificate();
  const secure = (options) =>
    `import https from 'node:https';
    const server = https.createServer(${JSON.stringify({ ...pem, ...options })},
      (req, res) => res.end(String(req.socket.encrypted)));`;
  const withTLS = (source) =>
    run({ 'server.js': source, ...pem }, [...LOOPBACK, '--cert', 'cert', '--key', 'key']);

  test("an https.Server is served over the listener's TLS", async () => {
    const { url } = await serving(withTLS(`${secure()} server.listen(1);`));
    const [reply] = await once(get(url, { ca: pem.cert, agent: false }), 'response');
    expect(await text(reply)).toBe('true');
  });

  test('a helper cannot serve the network in the clear', async () => {
    const { url } = await serving(
      withTLS(`${SERVER} import { PassThrough } from 'node:stream';
        server.listen(1);
        const helper = http.createServer().listen(0, '127.0.0.1');
        const takes = (remoteAddress) => {
          const socket = Object.assign(new PassThrough(), { remoteAddress });
          helper.emit('connection', socket);
          return !socket.destroyed;
        };
        reply = (req, res) => res.end(['::ffff:127.0.0.1', '192.0.2.1'].map(takes).join());`),
    );
    const [reply] = await once(get(url, { ca: pem.cert, agent: false }), 'response');
    expect(await text(reply)).toBe('true,false');
  });

  test.each(['server.listen(1);', 'export default server;'])(
    'one that asks for client certificates is refused even then: %s',
    async (rest) => {
      const program = withTLS(secure({ requestCert: true }) + rest);
      expect(await program.exited).toBe(1);
      expect(program.output).toMatch(/^behttp: .*client certificates.*\n$/);
    },
  );

  test.each([
    ['an https.Server', `${secure()} server.listen(1);`, 'in the clear'],
    ['an exported https.Server', `${secure()} export default server;`, '--cert and --key'],
    ['node:http2', "(await import('node:http2')).createServer().listen(1);", 'node:http2'],
    [
      'a second server',
      `${SERVER} server.listen(1); http.createServer().listen(2);`,
      'port 2 for a second',
    ],
    [
      "a handler's server",
      `${SERVER} server.listen(1); export { HTTPHandler as default } from 'behttp';`,
      'second server',
    ],
    [
      'a fixed address of another protocol',
      `${SERVER} server.listen(1); (await import('node:net')).createServer().listen('own.sock');`,
      'calls listen() on own.sock',
    ],
    ['node:cluster', "import cluster from 'node:cluster'; cluster.fork();", 'use --workers'],
    ['a port that cannot be', `${SERVER} server.listen(70000);`, '65535'],
    ['a program that ends without listening', 'setTimeout(() => {}, 50);', 'or call listen()'],
    ['a throw after listen()', `${SERVER} server.listen(1); null.x;`, 'server.js:5'],
  ])('%s is refused in one line', async (_, source, words) => {
    const program = run(source);
    expect(await program.exited).toBe(1);
    expect(program.output).toMatch(/^behttp: .+\n$/);
    expect(program.output).toContain(words);
  });
});

test("Fastify's listen() on localhost, which tries each of its addresses, works", async () => {
  const program = await running(`
    import Fastify from ${JSON.stringify(join(ROOT, 'node_modules/fastify/fastify.js'))};
    import dns from 'node:dns';
    dns.lookup = (_, __, done) => done(null, [{ address: '127.0.0.1' }, { address: '::1' }]);
    console.log('at', await Fastify().get('/', () => 'fast').listen({ port: 1 }));`);
  expect(await program.text()).toBe('fast');
  expect(program.output).toContain(`at http://127.0.0.1:${program.port}`);
  expect(program.output).not.toContain('second server');
});
