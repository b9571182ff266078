// Installs and builds the apps in this folder, if they have changed since that was last done.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('.', import.meta.url)));

const MADE = /^(?:\.|node_modules$|build$|dist$)/;
const env = { ...process.env, NEXT_TELEMETRY_DISABLED: '1', NODE_ENV: 'production' };

function run(cwd, command, ...args) {
  execFileSync(command, args, { cwd, env, stdio: ['ignore', 2, 2] });
}

function sourcesIn(folder) {
  return readdirSync(folder, { withFileTypes: true })
    .filter(({ name }) => !MADE.test(name))
    .flatMap((it) => (it.isDirectory() ? sourcesIn(join(folder, it.name)) : join(folder, it.name)));
}

function step(name, sources, result, make) {
  const hash = createHash('sha256');
  for (const file of ['package-lock.json', ...sources]) hash.update(readFileSync(file));
  const digest = hash.digest('hex');
  const stamp = join('node_modules', `.${name}-digest`);
  if (existsSync(result) && existsSync(stamp) && readFileSync(stamp, 'utf8') === digest) return;
  make();
  writeFileSync(stamp, digest);
}

step('install', [], 'node_modules', () => {
  run('.', 'npm', 'ci', '--ignore-scripts', '--no-audit', '--no-fund');
});

step('nest', sourcesIn('nest'), 'nest/dist', () => {
  run('nest', process.execPath, '../../../../node_modules/typescript/bin/tsc');
});

step('sveltekit', sourcesIn('sveltekit'), 'sveltekit/build', () => {
  run('sveltekit', process.execPath, '../node_modules/vite/bin/vite.js', 'build');
});

step('next', sourcesIn('next'), 'next/.next/standalone', () => {
  run('next', process.execPath, '../node_modules/next/dist/bin/next', 'build');
  cpSync('next/.next/static', 'next/.next/standalone/next/.next/static', { recursive: true });
});
