// Loopers in whole programs: with no listener, under the command, under tsx, and across releases.
import { cpSync, mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { BIN } from '../cli/command.js';
import { LOOPBACK, serving } from '../cli/program.js';
import { launch, project, ROOT } from '../support/programs.js';
import { scratch } from '../support/scratch.js';

const tally = (label = '') => `
  import { Looper, Messenger } from 'behttp';
  class Tally extends Looper {
    static { this.Register(import.meta.url); }
    #count = 0;
    ThreadStarted() { setInterval(() => {}, 1000); }
    ThreadQuitting() { console.log('quit at', this.#count); }
    Add() { return '${label}' + ++this.#count; }
    Env() { return process.env.LOADED; }
    Exit() { process.exit(1); }
    Talk() { this.log.info('one'); console.log('two'); this.log.info('three'); process.exit(1); }
  }
  export const tally = new Messenger(Tally);`;

function projectWith(files, ...packages) {
  const cwd = project(files);
  for (const name of packages)
    symlinkSync(join(ROOT, 'node_modules', name), join(cwd, 'node_modules', name), 'junction');
  return cwd;
}

async function outputOf(source) {
  const program = launch(process.execPath, ['main.js'], { cwd: project({ 'main.js': source }) });
  expect(await program.exited, program.output).toBe(0);
  return program.output;
}

test('a script with no listener sends each message once, and ends by itself', async () => {
  const output = await outputOf(`${tally()}
    tally.PostMessage('Add');
    if (await tally.SendMessage('Add') !== '2') process.exitCode = 1;
    tally.PostMessage('Add');`);
  expect(output).toBe('quit at 3\n');
});

test("a looper's records and console keep their order, and precede the news of its end", async () => {
  const output = await outputOf(`${tally()} await tally.SendMessage('Talk').catch(() => {});`);
  expect(output).toMatch(/^\{.*"one"\}\ntwo\n\{.*"three"\}\n\{.*Tally exited with code 1.*\}\n$/);
});

test('a hosted Express app shares a looper from its own file, which opens no port', async () => {
  const source = `import express from 'express'; ${tally()}
    if (!process.env.LOADED) process.env.LOADED = 'by a worker';
    const app = express();
    app.get('/:what', async (req, res) => res.send(await tally.SendMessage(req.params.what)));
    await new Promise((resolve) => app.listen(0, '127.0.0.1', resolve));
    console.log('listening');`;
  const cwd = projectWith({ 'server.js': source }, 'express');
  const args = [BIN, 'run', 'server.js', '--quiet', '--workers', '2', ...LOOPBACK];
  const app = await serving(launch(process.execPath, args, { cwd }));
  expect((await Promise.all([app.text('Add'), app.text('Add')])).sort()).toEqual(['1', '2']);
  expect(await app.text('Env')).toBe('by a worker');
  await app.reload();
  expect(await app.text('Add')).toBe('3');
  app.child.kill('SIGTERM');
  expect(await app.exited).toBe(0);
  expect(app.output).toContain('quit at 3');
  expect(app.output.match(/^listening/gm)).toHaveLength(4);
});

test('messages are typed, and TypeScript runs under tsx', async () => {
  const source = `
    import { Looper, Messenger } from 'behttp';
    enum Unit { Metre = 'm' }
    class Ruler extends Looper {
      static { this.Register(import.meta.url); }
      length = 1;
      async Measure(times: number, unit?: Unit): Promise<string> { return this.scale(times) + (unit ?? ''); }
      private scale(times: number): number { return times * this.length; }
    }
    const ruler = new Messenger(Ruler);
    const text: string = await ruler.SendMessage('Measure', 2, Unit.Metre);
    console.log(text);
    export async function wrong(): Promise<void> {
      ${[
        "const result: number = await ruler.SendMessage('Measure', 2)",
        "ruler.SendMessage('Measure', '2')",
        "ruler.PostMessage('Measure')",
        "ruler.SendMessage('length')",
        "ruler.SendMessage('scale', 1)",
        "ruler.PostMessage('ThreadQuitting')",
      ]
        .map((line) => `// @ts-expect-error\n${line};`)
        .join('\n')}
    }`;
  const cwd = projectWith({ 'main.ts': source }, 'tsx', '@types');
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
  const flags = '--noEmit --strict --skipLibCheck --module nodenext --types node'.split(' ');
  const check = launch(process.execPath, [tsc, ...flags, 'main.ts'], { cwd });
  const run = launch(process.execPath, ['--import', 'tsx', 'main.ts'], { cwd });
  expect([await check.exited, check.output]).toEqual([0, '']);
  expect([await run.exited, run.output]).toEqual([0, '2m\n']);
});

test.skipIf(process.platform === 'win32')('a looper outlives its release folder', async () => {
  const root = scratch({ 'package.json': '{ "type": "module" }' });
  const deploy = (name) => {
    const behttp = join(root, name, 'node_modules/behttp');
    mkdirSync(behttp, { recursive: true });
    const filter = (path) => !path.endsWith('types');
    for (const part of ['dist', 'package.json'])
      cpSync(join(ROOT, part), join(behttp, part), { recursive: true, filter });
    symlinkSync(join(ROOT, 'node_modules'), join(behttp, 'node_modules'));
    writeFileSync(join(root, name, 'tally.js'), tally(`${name}:`));
    const app = `import { tally } from './tally.js';
      export default async ({ url }) => new Response('${name} ' + await tally.SendMessage(url.split('/').pop()));`;
    writeFileSync(join(root, name, 'app.js'), app);
    symlinkSync(name, join(root, 'next'));
    renameSync(join(root, 'next'), join(root, 'current'));
  };
  deploy('r1');
  const [cli, entry] = ['node_modules/behttp/dist/cli.js', 'app.js'].map((file) =>
    join(root, 'current', file),
  );
  const args = [cli, 'run', entry, '--quiet', '--workers', '1', ...LOOPBACK];
  const app = await serving(launch(process.execPath, args, { cwd: root }));
  expect(await app.text('Add')).toBe('r1 r1:1');
  deploy('r2');
  await app.reload();
  rmSync(join(root, 'r1'), { recursive: true });
  expect(await app.text('Add')).toBe('r2 r1:2');
  expect((await app.get('Exit')).status).toBe(500);
  expect(await app.text('Add')).toBe('r2 r2:1');
});
