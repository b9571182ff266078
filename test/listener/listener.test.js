import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { HTTPListener } from 'behttp';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Probe } from '../fixtures/probe.js';
import { HANDOFFS } from '../support/handoffs.js';
import { launch, project } from '../support/programs.js';
import { scratch } from '../support/scratch.js';
import { serve } from '../support/serve.js';
import { open } from '../support/wire.js';

const PROBE = new URL('../fixtures/probe.js', import.meta.url);
const LOOPBACK = { host: '127.0.0.1', logger: false };

function runProgram(source, options) {
  const cwd = project({ 'main.js': source });
  return launch(process.execPath, ['main.js'], { cwd, ...options });
}

test.each([
  [{ worker: 2 }, /no option "worker".*workers/],
  [{ port: '8080' }, /"port" must be a whole number from 0 to 65535, not "8080"/],
  [{ acceptanceCount: 0 }, /"acceptanceCount"/],
  [{ limits: { body: 1 } }, /no option "limits.body"/],
  [{ timeouts: { idle: Number.NaN } }, /"timeouts.idle"/],
  [{ handoff: 'magic' }, /"auto" or "transfer"/],
  [{ logger: console }, /pino logger/],
  [{ trustProxy: ['10.0.0.0/33'] }, /CIDR/],
  [{ tls: { cert: 'a.pem' } }, /"tls.key" is missing/],
  [{ workers: 0, threadPerConnection: true }, /needs threads/],
])('the options %o are refused', (options, message) => {
  const failure = { code: 'BEHTTP_INVALID_OPTION', message: expect.stringMatching(message) };
  expect(() => new HTTPListener(new Probe(), options)).toThrow(expect.objectContaining(failure));
});

test('a class in place of an instance is refused', () => {
  expect(() => new HTTPListener(Probe)).toThrow(/must be an instance/);
});

test("the positional form is libHTTP's, with its defaults", async () => {
  expect(new HTTPListener(new Probe()).port).toBe(80);
  const listener = new HTTPListener(new Probe(), 0, 1, { ...LOOPBACK, workers: 0 });
  onTestFinished(() => listener[Symbol.asyncDispose]());
  await listener.Run();
  expect((await (await open(listener.port)).ask()).status).toBe(200);
  expect((await (await open(listener.port)).ask()).status).toBe(503);
  await expect(listener.Run()).rejects.toMatchObject({ code: 'BEHTTP_INVALID_STATE' });
});

test('a client that reconnects at once is not refused by its own last connection', async () => {
  const server = await serve(new Probe(), { acceptanceCount: 1 });
  for (let round = 0; round < 100; round++) expect((await server.ask()).status).toBe(200);
});

test.each([0, 2])('Quit while Run is starting %i workers leaves nothing', async (workers) => {
  const listener = new HTTPListener(new Probe(), { ...LOOPBACK, port: 0, workers });
  await listener.Quit();
  const running = expect(listener.Run()).rejects.toMatchObject({ code: 'BEHTTP_INVALID_STATE' });
  await listener.Quit();
  await running;
  expect(listener.Stats()).toMatchObject({ state: 'stopped', workers: [] });
  await expect(open(listener.port)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
});

test('with notice, Quit goes on serving at first, and tells clients to leave', async () => {
  const { listener, open: connect } = await serve(new Probe());
  const quit = listener.Quit({ notice: 2000 });
  expect(listener.Stats().state).toBe('quitting');
  expect(await (await connect()).ask()).toMatchObject({
    status: 200,
    headers: { connection: 'close' },
  });
  await quit;
});

describe('a program', () => {
  const start = (options) => `
    import { HTTPListener } from 'behttp';
    import { Probe } from '${PROBE}';
    const listener = new HTTPListener(new Probe(), { host: '127.0.0.1', port: 0, workers: 2, ...${JSON.stringify(options)} });`;
  const report = 'await listener.Run().catch((error) => console.log(error.code, error.message));';

  test.each(HANDOFFS)(
    "exits by itself after Quit, with its handlers' console.log written (%s)",
    async (handoff) => {
      const program = runProgram(`${start({ handoff })}
      await listener.Run();
      await fetch('http://127.0.0.1:' + listener.port + '/print');
      await listener.Quit();`);
      expect(await program.exited).toBe(0);
      expect(program.output).toBe(
        Array.from({ length: 50 }, (_, line) => `printed ${line}\n`).join(''),
      );
    },
  );

  test('loses no log line, even to process.exit', async () => {
    const program = runProgram(`${start({})}
      await listener.Run();
      await fetch('http://127.0.0.1:' + listener.port + '/logLines');
      process.exit();`);
    await program.exited;
    expect(
      program.output
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line).line),
    ).toEqual([...Array(50).keys()]);
  });

  test('gets one error for a port in use, and exits', async () => {
    const other = createServer().listen(0, '127.0.0.1');
    onTestFinished(() => other.close());
    await once(other, 'listening');
    const { port } = other.address();
    const program = runProgram(start({ port }) + report);
    expect(await program.exited).toBe(0);
    expect(program.output).toMatch(new RegExp(`^BEHTTP_PORT_IN_USE Port ${port} .* in use.*\n$`));
  });

  test.skipIf(process.platform === 'win32')(
    'gets one error for an address that is not permitted',
    async () => {
      const dropPrivileges = 'if (process.getuid() === 0) process.setuid(65534);';
      const program = runProgram(
        start({ host: undefined, path: '/behttp.sock', logger: false }).replace(
          "host: '127.0.0.1', ",
          '',
        ) +
          dropPrivileges +
          report,
      );
      expect(await program.exited).toBe(0);
      expect(program.output).toMatch(
        /^BEHTTP_(PORT_DENIED .* not permitted|LISTEN_FAILED .*EROFS).*\n$/,
      );
    },
  );

  const selfContained = (inWorker, options = '') => `
    import { isMainThread } from 'node:worker_threads';
    import { HTTPHandler, HTTPListener } from 'behttp';
    class Own extends HTTPHandler { static { this.Register(import.meta.url); } }
    if (!isMainThread) { ${inWorker} }
    const listener = new HTTPListener(new Own(), { host: '127.0.0.1', port: 0, workers: 2, ${options} });
    ${report}
    await listener.Quit();`;

  test('runs what is above Run once per thread, and what is below it once', async () => {
    const program = runProgram(`console.log('above');${selfContained('')}console.log('below');`);
    expect(await program.exited).toBe(0);
    expect(program.output.trim().split('\n').sort()).toEqual(['above', 'above', 'above', 'below']);
  });

  test.each([
    ['throws', "throw new Error('no database');", '', /main\.js cannot be loaded: no database/],
    ['exits', 'process.exit(7);', '', /exited with code 7/],
    ['spins', 'for (;;);', 'timeouts: { start: 500 }', /timeouts\.start/],
  ])(
    'gets one error for a module that %s in a worker, and exits',
    async (_name, code, options, message) => {
      const program = runProgram(selfContained(code, options));
      expect(await program.exited).toBe(0);
      expect(program.output).toMatch(/^BEHTTP_LOAD_FAILED .*\n$/);
      expect(program.output).toMatch(message);
    },
  );

  test.skipIf(process.platform === 'win32').each(HANDOFFS)(
    'survives running out of descriptors (%s)',
    async (handoff) => {
      const cwd = project({
        'main.js': `${start({ handoff, acceptanceCount: 1000 })}
      await listener.Run();
      console.log('port', listener.port);
      process.stdin.on('data', () => setInterval(() => listener.Stats().active || console.log('all free'), 5));`,
      });
      const program = launch('sh', ['-c', 'ulimit -n 100 && exec "$0" main.js', process.execPath], {
        cwd,
      });
      const port = Number((await program.printed(/port (\d+)/))[1]);
      const clients = await Promise.all(Array.from({ length: 150 }, () => open(port)));
      const outcomes = await Promise.allSettled(clients.map((client) => client.ask()));
      expect(outcomes.map(({ value }) => value?.status)).toEqual(
        expect.arrayContaining([200, 503]),
      );
      for (const client of clients) client.socket.destroy();
      program.child.stdin.write('\n');
      await program.printed(/all free/);
      expect((await (await open(port)).ask()).status).toBe(200);
    },
  );
});

describe.skipIf(process.platform === 'win32')('a Unix socket', () => {
  test.each(['auto', 'relay'])(
    'is served (%s), can be trusted, and is removed at the end',
    async (handoff) => {
      const path = join(scratch(), 'http.sock');
      const server = await serve(new Probe(), { path, workers: 1, handoff, trustProxy: ['unix'] });
      expect(JSON.parse((await server.ask()).text).remoteHost).toBe('unix');
      expect(
        JSON.parse((await server.ask('/', { 'X-Forwarded-For': '192.0.2.1' })).text).remoteHost,
      ).toBe('192.0.2.1');
      await expect(serve(new Probe(), { path })).rejects.toMatchObject({
        code: 'BEHTTP_PORT_IN_USE',
      });
      await server.listener.Quit();
      expect(existsSync(path)).toBe(false);
    },
  );

  test('that a killed process left behind is taken over', async () => {
    const path = join(scratch(), 'http.sock');
    const killed = launch(process.execPath, [
      '-e',
      "net.createServer().listen(process.argv[1], () => process.kill(process.pid, 'SIGKILL'))",
      path,
    ]);
    await killed.exited;
    expect(existsSync(path)).toBe(true);
    expect((await (await serve(new Probe(), { path })).ask()).status).toBe(200);
  });
});
