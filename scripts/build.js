// Brings a checkout up to date: installs the dependencies if they are missing, then compiles
// src/ to dist/ if it has changed. Every npm script starts here, so each works on a fresh clone.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { isAbsolute, join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
/** The package, its command, and what each kind of thread starts from. */
const ENTRIES = {
  index: '.cache/modules/index.js',
  cli: '.cache/modules/cli/main.js',
  worker: '.cache/modules/listener/worker/main.js',
  'looper-thread': '.cache/modules/listener/worker/looper-main.js',
  'load-thread': '.cache/modules/cli/load/thread.js',
  'hash-thread': '.cache/modules/builtin/realm/hash-thread.js',
};
const stamp = join('.cache', 'source-digest');

function run(command, args, options) {
  // Standard output belongs to the script that follows, or to `npm pack --json`.
  const { status, error } = spawnSync(command, args, { stdio: ['ignore', 2, 2], ...options });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

function install() {
  const needed = Object.keys({ ...manifest.dependencies, ...manifest.devDependencies });
  if (needed.every((name) => existsSync(join('node_modules', name)))) return;
  const flags = ['--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'];
  run('npm', ['ci', ...flags], { shell: process.platform === 'win32' });
}

function sourceDigest() {
  const sources = readdirSync('src', { recursive: true }).filter((name) => name.endsWith('.ts'));
  const hash = createHash('sha256');
  for (const name of ['tsconfig.json', 'scripts/build.js']) hash.update(readFileSync(name));
  for (const name of sources.sort()) hash.update(name).update(readFileSync(join('src', name)));
  return hash.digest('hex');
}

/** Every worker loads behttp anew, and Node loads a few large modules far faster than many small. */
async function bundle() {
  const { rollup } = await import('rollup');
  const built = await rollup({
    input: ENTRIES,
    // What `this` is in a helper that tsc adds.
    context: '(undefined)',
    external: (id) => !id.startsWith('.') && !isAbsolute(id),
    onwarn(warning) {
      throw new Error(warning.message);
    },
  });
  await built.write({
    dir: 'dist',
    chunkFileNames: '[name].js',
    manualChunks: { core: [ENTRIES.index] },
    minifyInternalExports: false,
    hoistTransitiveImports: false,
  });
}

async function compile() {
  const digest = sourceDigest();
  if (existsSync('dist') && existsSync(stamp) && readFileSync(stamp, 'utf8') === digest) return;
  for (const made of ['dist', '.cache/modules']) rmSync(made, { recursive: true, force: true });
  run(process.execPath, [join('node_modules', 'typescript', 'bin', 'tsc')]);
  await bundle();
  chmodSync(manifest.bin.behttp, 0o755);
  mkdirSync('.cache', { recursive: true });
  writeFileSync(stamp, digest);
}

install();
await compile();
