import { cpSync, mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { app, deployed, server } from '../../support/deployed.js';
import { ROOT } from '../../support/programs.js';
import { scratch } from '../../support/scratch.js';

const RUN = ['run', '--port=0', '--workers=1', '-q'];
const CLI = 'node_modules/behttp/dist/cli.js';

/** Releases r1 and r2, each with a behttp of its own, and a link to r1. */
function site(link = 'current') {
  const root = scratch({ 'package.json': '{ "type": "module" }' });
  const release = (name) => join(root, 'releases', name);
  for (const name of ['r1', 'r2']) {
    const behttp = join(release(name), 'node_modules/behttp');
    mkdirSync(behttp, { recursive: true });
    const filter = (path) => !path.endsWith('types');
    for (const part of ['dist', 'package.json'])
      cpSync(join(ROOT, part), join(behttp, part), { recursive: true, filter });
    symlinkSync(join(ROOT, 'node_modules'), join(behttp, 'node_modules'));
    const files = { name, 'app.js': app(name), 'server.js': server(), 'preload.cjs': '' };
    for (const [file, text] of Object.entries(files))
      writeFileSync(join(release(name), file), text);
  }
  const current = join(root, link);
  const point = (name) => {
    symlinkSync(`releases/${name}`, `${current}.new`);
    renameSync(`${current}.new`, current);
  };
  point('r1');
  const remove = (name) => rmSync(release(name), { recursive: true });
  return { root, current, release, point, remove };
}

const node = (args, cwd, PWD = '/') => deployed(process.execPath, args, { cwd, env: { PWD } });

describe.skipIf(process.platform === 'win32')('a moved link', () => {
  test.each([
    [
      'the command, by paths through it',
      'live',
      (at) => node([join(at, CLI), ...RUN, join(at, 'app.js')], '/'),
    ],
    ['the command, from a shell inside it', 'live', (at) => node([CLI, ...RUN, 'app.js'], at, at)],
    ['a program, by a path through it', 'live', (at) => node([join(at, 'server.js')], '/')],
    [
      'a program with a preload, inside it with no shell',
      'current',
      (at, r1) => node(['--expose-gc', `--require=${r1}/preload.cjs`, 'server.js'], at),
    ],
  ])('is followed by a reload of %s', async (_how, link, start) => {
    const { current, release, point, remove } = site(link);
    const program = await start(current, release('r1'));
    expect(await program.text()).toBe('r1');
    point('r2');
    await program.reload();
    expect(await program.text()).toBe('r2');
    remove('r1');
    await program.crash();
    expect(await program.text()).toBe('r2');
  });

  test('takes the working folder and the paths in options along, there and back', async () => {
    const { current, point, remove } = site();
    const program = await node(['server.js'], current);
    const files = async () => [await program.text('/files'), await program.text('/site/name')];
    point('r2');
    await program.reload();
    expect(await files()).toEqual(['["r2","r2"]', 'r2']);
    point('r1');
    await program.reload();
    expect(await files()).toEqual(['["r1","r1"]', 'r1']);
    point('r2');
    remove('r1');
    await program.reload();
    expect(await files()).toEqual(['["r2","r2"]', 'r2']);
  });

  test('is not followed by a replacement, until the release that it serves has gone', async () => {
    const { current, point, remove } = site();
    const program = await node([CLI, ...RUN, join(current, 'app.js')], current);
    point('r2');
    await program.crash();
    expect(await program.text()).toBe('r1');
    remove('r1');
    await program.crash();
    expect(await program.text('/files')).toBe('["r2","r2"]');
  });

  test('that led nowhere for a while is followed by the replacement that was waiting', async () => {
    const { current, point, remove } = site();
    const program = await node(['server.js'], current);
    remove('r1');
    await program.crash();
    await program.printed(/could not be started/);
    point('r2');
    expect(await program.text('/files')).toBe('["r2","r2"]');
  });

  test('leaves alone an option that only looks like a path through it', async () => {
    const { current } = site();
    const text = join(current, 'script.js');
    writeFileSync(join(current, 'server.js'), server().replace(/file: .*? }/, `file: '${text}' }`));
    const program = await node([join(current, 'server.js')], '/');
    expect(await program.text('/option')).toBe(text);
  });

  test('to another version of behttp fails the reload, which changes nothing', async () => {
    const { current, release, point } = site();
    const program = await node(['server.js'], current);
    writeFileSync(join(release('r2'), 'node_modules/behttp/package.json'), '{"version":"99.0.0"}');
    point('r2');
    await program.reload();
    expect(program.output).toMatch(/has behttp 99\.0\.0.*Restart/);
    expect(await program.text('/files')).toBe('["r1","r1"]');
  });
});

test.skipIf(process.platform === 'win32')(
  'a working folder that is deleted and made again is entered again',
  async () => {
    const { current, release, remove } = site();
    rmSync(current);
    const program = await node(['server.js'], release('r1'));
    remove('r1');
    await program.crash();
    await program.printed(/working folder .*r1 has been deleted/);
    renameSync(release('r2'), release('r1'));
    expect(await program.text('/files')).toBe('["r2","r2"]');
  },
);
