// Apps that bring no server of their own, watched in the two ways that tracing libraries use.
import { join } from 'node:path';
import { FetchHandler, NodeHandler } from 'behttp';
import { describe, expect, test } from 'vitest';
import { scratch } from '../../support/scratch.js';
import { serve } from '../../support/serve.js';
import { until } from '../../support/until.js';

const COMMON = `
  import { AsyncLocalStorage } from 'node:async_hooks';
  import { subscribe } from 'node:diagnostics_channel';
  import Module from 'node:module';
  const store = new AsyncLocalStorage();
  const spans = [];
  const end = (req, res) => spans.push([req.url, res.statusCode, res.getHeader('own') ?? ''].join());
  async function answer(path) {
    await 0;
    if (path.endsWith('/fail')) throw new Error('failed');
    return path.endsWith('/spans') ? JSON.stringify(spans) : store.getStore();
  }`;

const TRACERS = {
  'a patch of Server#emit when node:http is next required': `
    const { require } = Module.prototype;
    Module.prototype.require = function (name) {
      const exports = require.call(this, name);
      if (!/^(node:)?http$/.test(name)) return exports;
      Module.prototype.require = require;
      const { emit } = exports.Server.prototype;
      exports.Server.prototype.emit = function (event, req, res) {
        if (event !== 'request') return emit.apply(this, arguments);
        res.setHeader('Trace', 'yes').on('close', () => end(req, res));
        return store.run(req.url, () => emit.apply(this, arguments));
      };
      return exports;
    };`,
  'the diagnostics channels': `
    subscribe('http.server.request.start', ({ request, response }) => {
      store.enterWith(request.url);
      response.setHeader('Trace', 'yes').on('close', () => end(request, response));
    });`,
};

const APPS = [
  [
    NodeHandler,
    `async (req, res) => {
      const text = await answer(req.url);
      res.setHeader('Own', 'mine').writeHead(201).end(text);
    }`,
  ],
  [
    FetchHandler,
    `async ({ url }) => new Response(await answer(url), { status: 201, headers: { Own: 'mine' } })`,
  ],
];

describe.each(Object.keys(TRACERS))('%s', (tracer) => {
  test.each(APPS)('sees the requests of a %o', async (Handler, app) => {
    const folder = scratch({ 'app.mjs': `${COMMON} ${TRACERS[tracer]} export default ${app};` });
    const { ask } = await serve(new Handler({ module: join(folder, 'app.mjs') }), { workers: 1 });
    expect(await ask('POST /a', {}, 'unread')).toMatchObject({
      text: '/a',
      headers: { trace: 'yes' },
    });
    expect((await ask('/fail')).status).toBe(500);
    const spans = async () => JSON.parse((await ask('/spans')).text);
    await until(async () => (await spans()).some((span) => span.startsWith('/fail')));
    expect((await spans()).slice(0, 2)).toEqual(['/a,201,mine', '/fail,500,']);
  });
});
