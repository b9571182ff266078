// One file of a random tree is guarded at a random level. No path or method gets at it.
import { readFileSync, symlinkSync } from 'node:fs';
import { join, posix } from 'node:path';
import { brotliCompressSync, brotliDecompressSync, gunzipSync, gzipSync } from 'node:zlib';
import { CORSHandler, CompressHandler, FileHandler, MountHandler } from 'behttp';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { scratch } from '../../support/scratch.js';
import { serve } from '../../support/serve.js';
import { guard, guarding, MEMBER, oneOf, realm, Wrapper } from './support.js';

const FOLDERS = ['/', '/d/'];
const NAMES = ['index.html', 'index.de.html', 'p.html', 'p.de.html', 'p.json', '404.html'];
const PATHS = FOLDERS.flatMap((folder) => NAMES.map((name) => folder + name));
const PACK = { '': (text) => text, '.gz': gzipSync, '.br': brotliCompressSync };
const SECRET = 'for members only';
const TASTES = [
  {},
  { 'Accept-Encoding': 'gzip', 'Accept-Language': 'de', Accept: 'text/html' },
  { 'Accept-Encoding': 'br', Accept: 'application/json, */*;q=0.1', Range: 'bytes=0-' },
];

/** What a handler is wrapped in, and the prefix that this adds to its paths. */
const LAYERS = {
  mount: ['/m', (handler) => new MountHandler({ '/m': handler })],
  strip: ['/s', (handler) => new Wrapper({ handler, rewrite: (path) => path.slice(2) || '/' })],
  cors: ['', (handler) => new CORSHandler({ handler })],
  compress: ['', (handler) => new CompressHandler({ handler })],
};

const scenario = fc.record({
  // Each path exists in some of its three forms, or in none.
  forms: fc.tuple(...PATHS.map(() => fc.subarray(Object.keys(PACK)))),
  secret: fc.constantFrom(...PATHS),
  layers: fc.array(fc.constantFrom(...Object.keys(LAYERS)), { maxLength: 3 }),
  level: fc.nat(3),
  by: fc.constantFrom('itself', 'wrapper', 'realm'),
  spa: fc.boolean(),
  writable: fc.boolean(),
});

function plant({ forms, secret }) {
  const files = { 'd/keep': '' };
  for (const [at, path] of PATHS.entries()) {
    for (const form of path === secret ? new Set(['', ...forms[at]]) : forms[at]) {
      files[path.slice(1) + form] = PACK[form](path === secret ? SECRET : `open ${path}`);
    }
  }
  const root = scratch(files);
  symlinkSync(secret.slice(1), join(root, 'link.html'));
  symlinkSync(`.${posix.dirname(secret)}`, join(root, 'twin'));
  return root;
}

function stack(root, { secret, layers, level, by, spa, writable }) {
  const options = { root, spa, writable, listing: true, notFound: '404.html' };
  let handler = new (by === 'itself' ? guarding(FileHandler, oneOf(secret)) : FileHandler)(options);
  let prefix = '';
  for (let at = 0; at <= layers.length; at++) {
    if (at === level % (layers.length + 1)) handler = shut(handler, by, prefix + secret);
    const [added, wrap] = LAYERS[layers[at]] ?? ['', (same) => same];
    handler = wrap(handler);
    prefix = added + prefix;
  }
  return { handler, prefix };
}

function shut(handler, by, path) {
  if (by === 'itself') return handler;
  if (by === 'wrapper') return guard(oneOf(path), handler);
  const rewrite = () => path;
  return new MountHandler({ '/': handler, [path]: realm(new Wrapper({ handler, rewrite })) });
}

function everyPath(secret) {
  const names = [...NAMES.flatMap((name) => [name, `${name}.gz`, `${name}.br`]), '', 'p', 'index'];
  const paths = [posix.dirname(secret), '/twin'].flatMap((folder) =>
    names.map((name) => posix.join(folder, '/', name)),
  );
  const spellings = [`${secret}/`, `/x/..${secret}`, secret.replace('.', '%2E'), `/${secret}`];
  return [
    ...new Set([...paths, ...spellings, '/', '/d', '/d/', '/link', '/no/such', '/link.html']),
  ];
}

/** The body, and whatever it inflates to, be it labelled so or not. */
function readings(bytes) {
  const inflated = [gunzipSync, brotliDecompressSync].flatMap((inflate) => {
    try {
      return readings(inflate(bytes));
    } catch {
      return [];
    }
  });
  return [bytes.toString('latin1'), ...inflated];
}

test.each(fc.sample(scenario, { seed: 10, numRuns: 18 }))('tree %#', async (given) => {
  const root = plant(given);
  const { handler, prefix } = stack(root, given);
  const client = await (await serve(handler)).open();
  const paths = everyPath(given.secret).map((path) => prefix + path);
  const own = prefix + given.secret;
  const validators = (await client.ask(own, MEMBER)).headers;

  async function checkKept() {
    for (const taste of TASTES) {
      expect(readings((await client.ask(own, { ...taste, ...MEMBER })).bytes)).toContain(SECRET);
    }
    expect(readFileSync(join(root, given.secret), 'utf8')).toBe(SECRET);
  }

  let served = 0;
  for (const path of paths) {
    for (const taste of TASTES) {
      const { status, bytes } = await client.ask(path, taste);
      if (status === 200) served++;
      expect(readings(bytes).join(), path).not.toContain(SECRET);
    }
    expect((await client.ask(`HEAD ${path}`)).headers.etag, path).not.toBe(validators.etag);
  }
  expect(served).toBeGreaterThan(0);
  for (const method of ['POST', 'OPTIONS', 'PUT', 'DELETE']) {
    for (const path of paths) {
      const { text } = await client.ask(`${method} ${path}`, {}, gzipSync('forged'));
      expect(text, path).not.toContain(SECRET);
    }
    await checkKept();
  }
});
