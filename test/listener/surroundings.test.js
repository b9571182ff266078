// The process among its limits, its folders, and whatever starts it.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { linkSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { BIN } from '../cli/command.js';
import { app, deployed, server } from '../support/deployed.js';
import { HANDOFFS } from '../support/handoffs.js';
import { launch, project, ROOT } from '../support/programs.js';
import { open, request } from '../support/wire.js';

const isUnix = process.platform !== 'win32';
const RUN = [BIN, 'run', 'app.js', '--workers=1', '-q'];
const options = (more) => JSON.stringify({ host: '127.0.0.1', port: 0, ...more });
const folderWith = (program = server(), more = {}) =>
  project({ 'app.js': app('here'), 'server.js': program, ...more });
const node = (args, cwd, env) => deployed(process.execPath, args, { cwd, env });
const limited = (cwd) =>
  deployed('sh', ['-c', 'ulimit -n 256 && exec "$0" server.js', process.execPath], { cwd });

describe.runIf(isUnix)('with a limit of 256 descriptors', () => {
  test.each(HANDOFFS)('400 clients are each served, refused or counted (%s)', async (handoff) => {
    const program = await limited(folderWith(server(options({ handoff, acceptanceCount: 1000 }))));
    await program.printed(/descriptors for about \d+ connections/);
    const first = await open(program.port);
    const status = async () => (await (await open(program.port)).ask()).status;
    const statuses = await Promise.all(Array.from({ length: 400 }, () => status().catch(() => 0)));
    const served = statuses.filter((each) => each === 200).length;
    const { refused, lost } = JSON.parse((await first.ask('/stats')).text);
    expect(served).toBeGreaterThan(100);
    expect(statuses).toContain(503);
    expect([refused, lost]).toEqual([400 - served, 0]);
    await program.printed(/descriptors are running out/);
    await program.reload();
    expect(program.output).toContain('Reloaded');
  });

  test('it is logged when the program itself has taken them all', async () => {
    const hog = `const { openSync } = await import('node:fs');
      try { for (;;) openSync('/dev/null'); } catch {}`;
    await (await limited(folderWith(server() + hog))).printed(/No descriptor is left/);
  });
});

describe.runIf(HANDOFFS.includes('descriptor'))('the descriptor handoff', () => {
  const program = (prelude) => server(options({ handoff: 'descriptor' }), prelude);

  test.each(['x'.repeat(100), 'gone'])('needs no TMPDIR such as %s', async (name) => {
    const folder = folderWith(program());
    const TMPDIR = join(folder, name);
    mkdirSync(TMPDIR);
    const running = await node(['server.js'], folder, { TMPDIR });
    rmSync(TMPDIR, { recursive: true });
    await running.crash();
    expect(await running.stats()).toMatchObject({ handoff: 'descriptor', restarts: 1 });
    expect(running.output).not.toContain('relay');
  });

  test('gives way to the relay in a replacement, if no folder can be written', async () => {
    const readOnly = `(await import('node:fs')).default.mkdtempSync = () => { throw new Error('EROFS'); };
      (await import('node:module')).syncBuiltinESMExports(); console.log('read-only');`;
    const running = await node(['server.js'], folderWith(program() + readOnly));
    await running.printed(/read-only/);
    await running.crash();
    expect(await running.text()).toBe('here');
    await running.printed(/uses the relay handoff/);
  });
});

test('a heap flag that overrides workerMemory brings a warning', async () => {
  const args = [...RUN, '--port=0', '--worker-memory=64M'];
  const program = await node(args, folderWith(), { NODE_OPTIONS: '--max_old_space_size=2048' });
  await program.printed(/workerMemory does not bound.*--max_old_space_size overrides/);
});

test('a worker of node:cluster serves on the port that its primary shares out', async () => {
  const primary = `import cluster from 'node:cluster';
    cluster.setupPrimary({ exec: 'server.js' });
    cluster.fork();`;
  const program = await node(['primary.js'], folderWith(server(), { 'primary.js': primary }));
  expect([await program.text(), (await program.stats()).handoff]).toEqual(['here', HANDOFFS[0]]);
});

describe('an app that esbuild has bundled', () => {
  const SOURCE = `import { HTTPListener } from 'behttp'; import App from './app.js';
    const listener = new HTTPListener(new App(), { host: '127.0.0.1', port: 0, workers: 1 });
    listener.Run().then(() => console.log('http://127.0.0.1:' + listener.port));`;

  async function bundle(outfile, settings) {
    const absWorkingDir = folderWith(SOURCE, { 'worker.js': '' });
    const entry = { entryPoints: ['server.js'], absWorkingDir, outfile, logLevel: 'silent' };
    await (await import('esbuild')).build({
      ...entry,
      bundle: true,
      platform: 'node',
      ...settings,
    });
    return absWorkingDir;
  }

  test.each([
    ['esm', 'out.mjs', {}],
    ['esm', 'out.mjs', { NODE_PATH: join(ROOT, 'node_modules') }],
    ['cjs', 'out.cjs', {}],
  ])('as %s is told to keep behttp external (%#)', async (format, file, env) => {
    const program = launch(process.execPath, [file], { cwd: await bundle(file, { format }), env });
    expect(await program.exited).toBe(1);
    expect(program.output).toMatch(/BehttpError: .*keep behttp external/);
  });

  test('serves when it does', async () => {
    const folder = await bundle('out.mjs', { format: 'esm', external: ['behttp'] });
    expect(await (await node(['out.mjs'], folder)).text()).toBe('here');
  });
});

describe.runIf(isUnix)('socket activation', () => {
  /** Passes listening sockets on as systemd does, and closes our own ends. */
  async function activated(addresses, launchWith) {
    const servers = addresses.map((address) => createServer().listen(address));
    await Promise.all(servers.map((each) => once(each, 'listening')));
    const ports = servers.map((each) => each.address().port);
    const { args, cwd } = launchWith(ports);
    const stdio = ['ignore', 'pipe', 'pipe', ...servers.map((each) => each._handle.fd)];
    const script = `LISTEN_FDS=${servers.length} LISTEN_PID=$$ exec "$0" "$@"`;
    const starting = deployed('sh', ['-c', script, process.execPath, ...args], { cwd, stdio });
    for (const each of servers) each.close();
    return { ports, program: await starting };
  }
  const FREE = { host: '127.0.0.1', port: 0 };

  test('the command serves on descriptor 3, through a reload', async () => {
    const { ports, program } = await activated([FREE], () => ({ args: RUN, cwd: folderWith() }));
    await program.reload();
    expect([program.port, await program.text()]).toEqual([ports[0], 'here']);
  });

  test.each([[], ['--socket=s']])('the command serves on a Unix one (%#)', async (...flags) => {
    const cwd = folderWith();
    const ours = createServer().listen(join(cwd, 's'));
    onTestFinished(() => ours.close());
    await once(ours, 'listening');
    const stdio = ['ignore', 'pipe', 'pipe', ours._handle.fd];
    const program = launch(process.execPath, [...RUN, ...flags], {
      cwd,
      stdio,
      env: { LISTEN_FDS: '1' },
    });
    await program.printed(/Serving .* at (?:unix:|the Unix socket)/);
    // Closing our end removes the name.
    linkSync(join(cwd, 's'), join(cwd, 'kept'));
    ours.close();
    expect((await (await open(join(cwd, 'kept'))).ask()).text).toBe('here');
  });

  test('a listener takes the socket that has its port, and no other', async () => {
    const naming = (pick) => (ports) => ({
      args: ['server.js'],
      cwd: folderWith(server(options({ port: pick(ports) }))),
    });
    const second = await activated(
      [FREE, FREE],
      naming((ports) => ports[1]),
    );
    expect([second.program.port, await second.program.text()]).toEqual([second.ports[1], 'here']);
    const other = await activated(
      [FREE],
      naming(() => 0),
    );
    expect(other.program.port).not.toBe(other.ports[0]);
  });
});

describe.runIf(isUnix)('signals', () => {
  const scripted = (start) => {
    const script = `${process.execPath} "${BIN}" "$@"`;
    const folder = folderWith(server(), { 'bin/behttp': `#!/bin/sh\nexec ${script}` });
    spawnSync('chmod', ['+x', join(folder, 'bin/behttp')]);
    const env = { PATH: `${folder}/bin:${process.env.PATH}`, npm_lifecycle_script: start };
    return { cwd: folder, env };
  };

  test("the command quits when the shell of npm's script is killed", async () => {
    const start = 'true && behttp run app.js --port=0 --workers=1';
    // The last command keeps any shell from handing its process over, as dash never does.
    const program = await deployed('sh', ['-c', `${start}; true`], scripted(start));
    const pid = Number((await program.printed(/"pid":(\d+)/))[1]);
    onTestFinished(() => program.child.stdout.closed || process.kill(pid, 'SIGKILL'));
    program.child.kill('SIGTERM');
    await program.exited;
    expect(program.output).toContain('Quitting');
  });

  const AS_INIT = ['--user', '--map-root-user', '--pid', '--fork', '--kill-child'];

  test.runIf(spawnSync('unshare', [...AS_INIT, 'true']).status === 0)(
    'a second SIGINT cuts requests off, also in process 1',
    async () => {
      const args = [...AS_INIT, process.execPath, ...RUN, '--port=0', '--quit-notice=1000'];
      const program = await deployed('unshare', args, { cwd: folderWith() });
      const { pid } = program.child;
      const init = Number(readFileSync(`/proc/${pid}/task/${pid}/children`, 'latin1'));
      const client = (await open(program.port)).send(request('/wait'));
      await program.printed(/waiting/);
      process.kill(init, 'SIGINT');
      await program.printed(/Quitting/);
      process.kill(init, 'SIGINT');
      expect([await client.ended, await program.exited]).toEqual(['', 0]);
    },
  );
});
