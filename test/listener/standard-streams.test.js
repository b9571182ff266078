import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, openSync, readFileSync } from 'node:fs';
import { Socket } from 'node:net';
import { join } from 'node:path';
import pino from 'pino';
import { describe, expect, onTestFinished, test } from 'vitest';
import { BIN } from '../cli/command.js';
import { ODDITIES } from '../fixtures/talker.js';
import { project, ROOT } from '../support/programs.js';
import { until } from '../support/until.js';
import { open } from '../support/wire.js';

const TALKER = join(ROOT, 'test/fixtures/talker.js');
const KiB = 1024;
const upTo = (count) => [...Array(count).keys()];
const parsed = (text) =>
  text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
const numbers = (text) => parsed(text).flatMap(({ line }) => line ?? []);

/** It quits on SIGTERM, and is then left to end by itself. */
const program = (options = '', rest = '') => `
  import { createRequire } from 'node:module';
  import { HTTPListener, MetricsHandler, MountHandler } from 'behttp';
  import { Talker } from ${JSON.stringify(TALKER)};
  const pino = () => createRequire(${JSON.stringify(TALKER)})('pino');
  const site = new MountHandler({ '/metrics': new MetricsHandler(), '/': new Talker() });
  const listener = new HTTPListener(site, { path: 'socket', workers: 1, ${options} });
  process.on('SIGTERM', () => listener.Quit({ grace: Number(process.env.GRACE) }));
  ${rest}
  await listener.Run();`;

/** Each of `stdout` and `stderr` is `pipe`, a path, or a function from the folder to a descriptor. */
async function start({
  source,
  command,
  flags = [],
  stdout = 'pipe',
  stderr = 'pipe',
  grace = 20_000,
}) {
  const cwd = project({ 'main.js': source ?? program() });
  const [out, err] = [stdout, stderr].map((to) => {
    if (to === 'pipe') return to;
    return typeof to === 'string' ? openSync(to.replace('./', `${cwd}/`), 'w') : to(cwd);
  });
  const args = command ? [BIN, 'run', TALKER, '--socket', 'socket', ...command] : ['main.js'];
  const env = { ...process.env, VITEST: '', GRACE: String(grace) };
  const child = spawn(process.execPath, [...flags, ...args], {
    cwd,
    env,
    stdio: ['ignore', out, err],
  });
  onTestFinished(() => child.kill('SIGKILL'));
  for (const fd of [out, err]) if (fd !== 'pipe') closeSync(fd);
  const exited = once(child, 'exit');
  const ask = async (...request) => {
    const client = await open(join(cwd, 'socket'));
    const reply = await client.ask(...request);
    client.socket.destroy();
    return reply;
  };
  const connect = () => open(join(cwd, 'socket')).catch(() => undefined);
  (await until(connect)).socket.destroy();
  return {
    child,
    cwd,
    ask,
    exited,
    open: () => open(join(cwd, 'socket')),
    dropped: async () => JSON.parse((await ask('/stats')).text).droppedRecords,
    async quit() {
      child.kill('SIGTERM');
      expect(await exited).toEqual([0, null]);
    },
  };
}

function collect(stream) {
  const collected = { text: '', tail: '', ended: once(stream, 'end').then(() => collected.text) };
  stream.setEncoding('utf8').on('data', (text) => {
    collected.text += text;
    collected.tail = (collected.tail + text).slice(-200);
  });
  return collected;
}

/** A real pipe, where `pipe` gives a socket. Nothing reads it until `reader()` is called. */
function fifo() {
  let readEnd;
  const make = (folder) => {
    execFileSync('mkfifo', [join(folder, 'fifo')]);
    readEnd = openSync(join(folder, 'fifo'), constants.O_RDONLY | constants.O_NONBLOCK);
    return openSync(join(folder, 'fifo'), 'w');
  };
  return Object.assign(make, { reader: () => new Socket({ fd: readEnd, writable: false }) });
}

async function flood(server, via) {
  for (let round = 0; round < 5; round++) await server.ask(`/say/${via}/64/${64 * KiB}`);
  await until(async () => (await server.dropped()) > 0);
  return 5 * 64;
}

describe.skipIf(process.platform !== 'linux')('standard output', () => {
  test('has for each request the very line that pino writes', async () => {
    const server = await start({ command: ['--workers', '1'], stdout: './log' });
    await server.ask('/');
    await server.ask('/login?"a"=\\b');
    (await server.open()).socket.write('GET /cut HTTP/1.1\r\nHost: a\r\n\r\n');
    await until(() => readFileSync(join(server.cwd, 'log'), 'utf8').includes('"cut":true'));
    await server.quit();
    const lines = readFileSync(join(server.cwd, 'log'), 'utf8').split(/(?<=\n)/);
    expect(lines.find((line) => line.includes('Serving'))).toMatch(
      /with 1 worker and the (descriptor|relay) handoff/,
    );
    const served = lines.filter((line) => line.includes('"msg":"request"'));
    expect(parsed(served.join(''))).toMatchObject([
      { target: '/', status: 200, bytes: 1, remoteHost: 'unix', pid: server.child.pid },
      { target: '/login?"a"=\\b', user: 'Zoë "Z" \\ \n' },
      { target: '/cut', cut: true },
    ]);
    for (const line of served) {
      const { level: _, time, pid, hostname, msg, ...fields } = JSON.parse(line);
      const options = { base: { pid, hostname }, timestamp: () => `,"time":${time}` };
      const written = [];
      pino(options, { write: (text) => written.push(text) }).info(fields, msg);
      expect(written).toEqual([line]);
    }
  });

  test.each([
    ['the command', { command: ['--workers', '1'] }],
    ['the command with no workers', { command: ['--workers', '0'] }],
    ["a program's own pino", { source: program('accessLog: true, logger: pino()()') }],
  ])('that is full stops nothing, and is reported once: %s', async (_, how) => {
    const server = await start({ ...how, stdout: '/dev/full' });
    const errors = collect(server.child.stderr);
    for (const via of ['log', 'stdout', 'log']) {
      expect((await server.ask(`/say/${via}/10`)).status).toBe(200);
    }
    await until(async () => (await server.dropped()) >= 33);
    await server.quit();
    expect(await errors.ended).toMatch(/^behttp: log records are being dropped: .*ENOSPC.*\n$/);
  });

  test('and standard error may both be full', async () => {
    const server = await start({ stdout: '/dev/full', stderr: '/dev/full' });
    await server.ask('/say/stderr/5');
    await server.ask('/say/stdout/5');
    // The notice of the loss is lost too.
    await until(async () => (await server.dropped()) === 11);
    expect(String((await server.ask('/metrics')).text)).toMatch(
      /^behttp_log_records_dropped_total 11$[\s\S]*^behttp_messages_dropped_total 0$/m,
    );
    await server.quit();
  });

  test.each([
    ['a program', {}],
    ['the command with no workers', { command: ['--workers', '0', '--quiet'] }],
  ])('and standard error may lose their readers: %s', async (_, how) => {
    const server = await start(how);
    await server.ask('/');
    for (const stream of [server.child.stdout, server.child.stderr]) {
      await once(stream.destroy(), 'close');
    }
    for (const via of ['log', 'stdout', 'stderr']) {
      expect((await server.ask(`/say/${via}/100`)).status).toBe(200);
    }
    await until(async () => (await server.dropped()) >= 300);
    await server.quit();
  });

  test.each([
    ['full', '/dev/full', 'ENOSPC'],
    ['closed', 'pipe', 'EPIPE'],
  ])("that is %s does not end a program by its main thread's console", async (_, stdout, code) => {
    const server = await start({ source: program('workers: 0'), stdout });
    const errors = collect(server.child.stderr);
    if (server.child.stdout) await once(server.child.stdout.destroy(), 'close');
    for (let round = 0; round < 3; round++) await server.ask('/say/stdout/1');
    expect(await server.dropped()).toBe(3);
    await server.quit();
    expect(await errors.ended).toMatch(new RegExp(`^behttp: .* being dropped: .*${code}.*\n$`));
  });

  test("tells of a record that the listener's heap has no room for, and Publish refuses one", async () => {
    const flags = ['--max-old-space-size=128'];
    const server = await start({ source: program('logger: pino()()'), flags, stdout: './log' });
    expect(JSON.parse((await server.ask('/repeat/publish/300')).text)).toMatch(
      /^BEHTTP_NOT_CLONEABLE .*an eighth of the heap/,
    );
    await server.ask('/repeat/log/12');
    await server.ask(`/say/log/1/${12 * KiB * KiB}`);
    await server.quit();
    const unloggable = expect.stringMatching(/more than \d+ characters/);
    expect(parsed(readFileSync(join(server.cwd, 'log'), 'utf8'))).toMatchObject([
      { unloggable, msg: 'repeated', method: 'GET' },
      { unloggable, msg: `${'é'.padEnd(1000, 'x')}…` },
    ]);
  });

  test('that stalls and resumes has whole lines, and the count of those that are missing', async () => {
    const stdout = fifo();
    const server = await start({ stdout });
    const sent = await flood(server, 'log');
    const output = collect(stdout.reader());
    await until(() => output.tail.includes('Log records were dropped'));
    const dropped = await server.dropped();
    await server.quit();
    const records = parsed(await output.ended);
    expect(records.pop()).toMatchObject({ level: 40, count: dropped });
    expect(records.length + dropped).toBe(sent);
  });

  test('that is never read does not outlast the grace, and the loss is told', async () => {
    // A child that inherits a pipe makes it block.
    const child = `(await import('node:child_process')).spawnSync('true', { stdio: 'inherit' });`;
    const stdout = fifo();
    const source = program('', `process.stdout.write(''); ${child}`);
    const server = await start({ source, stdout, grace: 200 });
    const errors = collect(server.child.stderr);
    const sent = await flood(server, 'stdout');
    await server.quit();
    const [, lost] = /being dropped.*\nbehttp: (\d+) log records were lost/.exec(
      await errors.ended,
    );
    const written = (await collect(stdout.reader()).ended).split('\n').length - 1;
    expect(written + Number(lost)).toBe(sent);
  });

  test('that is never read does not keep the command from quitting', async () => {
    const stdout = fifo();
    const server = await start({ command: ['--workers', '0'], stdout });
    await flood(server, 'stdout');
    await server.quit();
    stdout.reader().destroy();
  });

  test('on a disk that hangs, fills within a line and recovers, spoils only that line', async () => {
    const disk = `
      import fs from 'node:fs';
      const { write } = fs;
      const steps = [
        (fd, bytes, done) => process.once('SIGUSR2', () => write(fd, bytes.subarray(0, 5), done)),
        (_fd, _bytes, done) => setImmediate(done, new Error('ENOSPC')),
      ];
      fs.write = (...args) => (steps.shift() ?? write)(...args);
      (await import('node:module')).syncBuiltinESMExports();`;
    const server = await start({ source: program('', disk), stdout: './log' });
    const errors = collect(server.child.stderr);
    await server.ask('/say/stdout/1');
    expect(await server.dropped()).toBe(0);
    await server.ask('/say/stdout/3');
    server.child.kill('SIGUSR2');
    await until(() => errors.text.includes('ENOSPC'));
    await server.quit();
    const [spoiled, ...rest] = readFileSync(join(server.cwd, 'log'), 'utf8').split('\n');
    expect(spoiled).toBe('{"lin');
    expect(parsed(rest.join('\n'))).toMatchObject([
      { line: 0 },
      { line: 1 },
      { line: 2 },
      { count: 1 },
    ]);
  });

  test('goes on while standard error is never read', async () => {
    const stderr = fifo();
    const server = await start({ stderr, grace: 200 });
    const output = collect(server.child.stdout);
    await flood(server, 'stderr');
    await server.ask('/say/log/3');
    await server.quit();
    stderr.reader().destroy();
    expect(numbers(await output.ended)).toEqual(upTo(3));
    expect(output.text).toContain('Log records were dropped');
  });

  test.each([
    ['a quit', 'SIGTERM'],
    ['process.exit', 'SIGUSR2'],
  ])('that is behind at %s loses nothing', async (_, signal) => {
    const stdout = fifo();
    const exit = `process.on('SIGUSR2', () => process.exit());`;
    const server = await start({ source: program('', exit), stdout });
    await server.ask('/say/log/2000/1000');
    server.child.kill(signal);
    expect(numbers(await collect(stdout.reader()).ended)).toEqual(upTo(2000));
    expect(await server.exited).toEqual([0, null]);
  });

  test('has what a worker said just before it exited, hung or ran out of memory', async () => {
    const options = 'workerMemory: 32 * 2 ** 20, timeouts: { stall: 1500 }';
    const server = await start({ source: program(options), stdout: './log' });
    const log = () => readFileSync(join(server.cwd, 'log'), 'utf8');
    for (const [index, ending] of ['exit', 'spin', 'grow'].entries()) {
      await expect(server.ask(`/sayAnd/${ending}`)).rejects.toThrow();
      await until(() => log().match(/being replaced/g)?.length > index);
    }
    await server.quit();
    expect(numbers(log())).toEqual(upTo(18).map((line) => line % 3));
  });

  test('has the records that pino cannot make in the worker, or cannot load for', async () => {
    const server = await start({ stdout: './log' });
    await server.ask('/sayWithoutModules');
    const names = Object.keys(ODDITIES);
    for (const name of names) expect((await server.ask(`/logOdd/${name}`)).status).toBe(200);
    await server.quit();
    const records = parsed(readFileSync(join(server.cwd, 'log'), 'utf8'));
    expect(records.map(({ msg }) => msg)).toEqual(['é', ...names.map((name) => `odd ${name}`)]);
  });

  test('is written through a `write` that a process manager has replaced', async () => {
    const intercept = 'process.stdout.write = (text) => process.stderr.write(text);';
    const server = await start({ source: program('', intercept) });
    const [output, errors] = [server.child.stdout, server.child.stderr].map(collect);
    await server.ask('/say/log/2');
    await server.ask('/say/stdout/2');
    await server.quit();
    expect(numbers(await errors.ended)).toEqual([0, 1, 0, 1]);
    expect(await output.ended).toBe('');
  });
});
