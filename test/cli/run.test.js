import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { account, basic } from '../support/basic.js';
import { project, ROOT } from '../support/programs.js';
import { until } from '../support/until.js';
import { behttp, started } from './command.js';

const HANDLER = `
  import { HTTPHandler } from 'behttp';
  import { isMainThread } from 'node:worker_threads';
  import { word } from './lib/word.js';
  if (isMainThread) throw new Error('loaded in the main thread');
  class App extends HTTPHandler {
    MessageReceived(request) { request.Reply(200, this.options ?? word); }
  }`;
const word = (text) => `export const word = '${text}';`;
const app = (exported = 'App') =>
  project({ 'app.js': `${HANDLER} export default ${exported};`, 'lib/word.js': word('one') });

test.each([
  ['App', 'one'],
  ["new App('given')", 'given'],
])('serves the default export %s, with no Register', async (exported, text) => {
  expect(await (await started(['run', 'app.js'], app(exported))).text()).toBe(text);
});

test.each(['hono', 'express', 'koa', 'fastify'])('recognises an app of %s', async (name) => {
  const program = await started(['run', `test/fixtures/apps/${name}.js`], ROOT);
  expect(JSON.parse(await program.text('hello/you'))).toEqual({ hello: 'you' });
});

test.each([
  ["(request) => new Response(request.method + ' fetch')", 'GET fetch'],
  ['{ fetch: (request, env) => new Response(env.request.remoteHost) }', '127.0.0.1'],
  ["(req, res) => res.end(req.method + ' node')", 'GET node'],
])('recognises %s', async (exported, text) => {
  const folder = project({ 'app.js': `export default ${exported};` });
  expect(await (await started(['run', 'app.js'], folder)).text()).toBe(text);
});

test('serves TypeScript, behind --htpasswd', async () => {
  const folder = project({
    'app.ts': `import { HTTPHandler, type HTTPRequest } from 'behttp';
      export default class extends HTTPHandler {
        MessageReceived(request: HTTPRequest) { request.Reply(200, request.user); }
      }`,
    users: account('me', 'pw'),
  });
  const program = await started(['run', 'app.ts', '--htpasswd', 'users'], folder);
  expect((await fetch(program.url)).status).toBe(401);
  expect(await program.text('', { headers: basic('me', 'pw') })).toBe('me');
});

test("uses the project's tsx for what Node's type stripping refuses", async () => {
  const folder = project({
    'app.ts': "import { Word } from './word.js'; export default () => new Response(Word.Hi);",
    'word.ts': "export enum Word { Hi = 'hi' }",
  });
  symlinkSync(join(ROOT, 'node_modules/tsx'), join(folder, 'node_modules/tsx'), 'junction');
  expect(await (await started(['run', 'app.ts'], folder)).text()).toBe('hi');
});

test('SIGHUP loads new code, and broken code changes nothing', async () => {
  const folder = app();
  const program = await started(['run', 'app.js'], folder);
  const fresh = { headers: { Connection: 'close' } };
  writeFileSync(join(folder, 'lib/word.js'), 'export const = ;');
  program.child.kill('SIGHUP');
  await program.printed(/reload failed/);
  expect(await program.text('', fresh)).toBe('one');
  writeFileSync(join(folder, 'lib/word.js'), word('two'));
  program.child.kill('SIGHUP');
  await program.printed(/Reloaded/);
  expect(await program.text('', fresh)).toBe('two');
});

test('--watch follows imports, also into a folder that is new', async () => {
  const folder = app();
  const program = await started(['run', 'app.js', '--watch', '--quiet'], folder);
  mkdirSync(join(folder, 'new'));
  writeFileSync(join(folder, 'new/word.js'), word('two'));
  writeFileSync(join(folder, 'lib/word.js'), "export * from '../new/word.js';");
  await until(async () => (await program.text()) === 'two');
  writeFileSync(join(folder, 'new/word.js'), word('three'));
  await until(async () => (await program.text()) === 'three');
});

test('--worker-memory bounds the heap of each worker', async () => {
  const exported = "new App((await import('node:worker_threads')).resourceLimits)";
  const program = await started(['run', 'app.js', '--worker-memory', '0.5G'], app(exported));
  expect(JSON.parse(await program.text()).maxOldGenerationSizeMb).toBe(512);
});

test.each([
  ['export const app = 1;', 'has no default export'],
  ['export default 42;', 'exports 42'],
  ['const none = undefined;\nnone.x;', 'app.js:2:6)'],
  ['const = 1;', 'Run it with node to see where'],
  [
    `import { createServer } from 'node:http';
     const app = (req, res) => res.end();
     createServer(app).listen(1);
     createServer(app).listen('own.sock');
     export default app;`,
    'calls listen() on own.sock',
  ],
  ['throw new Error("no\\ndatabase");', 'cannot be loaded: no'],
  ['export default class { MessageReceived() {} NewCopy() {} }', 'another copy of behttp'],
  [
    `import { HTTPHandler, HTTPListener } from 'behttp';
     await new HTTPListener(new HTTPHandler(), 0).Run();`,
    'Start it with node',
  ],
])('the module %j is refused in one line', async (source, words) => {
  const program = behttp(
    'run app.js --port 0 --workers 1'.split(' '),
    project({ 'app.js': source }),
  );
  expect(await program.exited).toBe(1);
  expect(program.output).toMatch(/^behttp: .+\n$/);
  expect(program.output).toContain(words);
});
