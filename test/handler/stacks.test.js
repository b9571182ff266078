// Random stacks of the wrappers over each inner handler. Whatever stands between, the client gets
// what the bare handler gives, a cut never looks whole, and nothing stays open.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { brotliDecompressSync, gunzipSync } from 'node:zlib';
import * as behttp from 'behttp';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cgi } from '../builtin/cgi/support.js';
import { account, basic } from '../support/basic.js';
import { scratch } from '../support/scratch.js';
import { OVER_HTTP2, serve } from '../support/serve.js';
import { SOURCES } from '../support/sources.js';
import { until } from '../support/until.js';

const { DataIO, HTTPHandler } = behttp;
const SEED = Number(process.env.SEED ?? 19951003);
const RUNS = Number(process.env.RUNS ?? 25);
const TEXT = { 'Content-Type': 'text/plain' };

const textOf = (size) =>
  Buffer.from(Array.from({ length: size }, (_, at) => 97 + ((at * at) % 23)));
const TEXTS = new Map([0, 5, 3000, 200_000].map((size) => [size, textOf(size)]));
const digest = (bytes) => createHash('sha1').update(bytes).digest('hex');

/** A handler that does `act(request)` and passes the request on. */
function doing(act) {
  class Wrapper extends HTTPHandler {
    async MessageReceived(request) {
      await act(request);
      return request.PassTo(this.options.handler);
    }
  }
  return (handler) => new Wrapper({ handler });
}

function copied(response) {
  const { body } = response;
  if (!(body instanceof DataIO)) return;
  response.body = (async function* () {
    yield* body;
  })();
}

const WRAPPERS = {
  mount: (handler) => new behttp.MountHandler({ '/m': handler }),
  realm: (handler, folder) =>
    new behttp.RealmHandler({ handler, htpasswd: join(folder, 'htpasswd') }),
  cors: (handler) => new behttp.CORSHandler({ handler }),
  compress: (handler) => new behttp.CompressHandler({ handler }),
  header: doing((request) => request.BeforeReply((reply) => reply.AddHeader('X-Seen', 1))),
  copy: doing((request) => request.BeforeReply(copied)),
  cookie: doing((request) => request.SetCookie('sid', '1')),
  bytes: doing((request) => request.Bytes()),
  text: doing((request) => request.Text()),
  peek: doing((request) => request.body.Read(3)),
};

/** The pieces of a reply: the digest of what was uploaded, and then the text. */
function* piecesOf(uploaded, { size, ending }) {
  if (ending === 'fails at once') throw new Error('planned');
  yield Buffer.from(digest(uploaded));
  const text = TEXTS.get(size);
  for (let at = 0; at < size; at += 9000) yield text.subarray(at, at + 9000);
  if (ending === 'fails later') throw new Error('planned');
  if (ending === 'client leaves') for (;;) yield TEXTS.get(3000);
}

const wholeOf = ({ upload, size }) => digest(TEXTS.get(upload)) + TEXTS.get(size);

/** What the inner handlers have in common. `open` counts the sources that are not released. */
function answer(uploaded, plan, open) {
  const length = 40 + plan.size + (plan.ending === 'falls short' ? 1 : 0);
  const sized = plan.ending === 'falls short' || (plan.sized && plan.ending === 'whole');
  const headers = { ...TEXT, ...(sized && { 'Content-Length': length }) };
  const pieces = piecesOf(uploaded, plan);
  const source = (kind) => {
    const token = {};
    open.add(token);
    return SOURCES[kind](pieces, () => void open.delete(token));
  };
  return { headers, pieces, source };
}

async function reply(request, plan, open) {
  const { headers, pieces, source } = answer(await buffer(request.body), plan, open);
  if (plan.kind in SOURCES) return request.Reply(200, source(plan.kind), headers);
  if (plan.kind === 'piped') return pipeline(source('node'), request.BeginStream(200, headers));
  if (plan.kind === 'bytes' && plan.ending === 'whole') {
    return request.Reply(200, Buffer.concat([...pieces]), headers);
  }
  const writer = request.BeginReply(200, headers);
  for (const piece of pieces) {
    writer.Write(piece);
    await writer.Flush();
  }
}

class Plain extends HTTPHandler {
  MessageReceived(request) {
    return reply(request, this.options.plan, this.options.open);
  }
}

class Routed extends HTTPHandler {
  static {
    const before = (request) => request.body.Read(2);
    for (const method of ['GET', 'PUT']) this.Route(method, '/*', 'show', { before });
  }

  async show(request) {
    const { plan, open } = this.options;
    const { headers, source } = answer(await request.Bytes(), plan, open);
    return new behttp.HTTPResponse(200, source(plan.kind in SOURCES ? plan.kind : 'web'), headers);
  }
}

/** Modules run in this thread, and find the present plan here. */
const APPS = {
  'node.mjs': 'export default (req, res) => globalThis.stackApps.node(req, res);',
  'fetch.mjs': 'export default (request) => globalThis.stackApps.fetch(request);',
};

function hostApps(plan, open) {
  globalThis.stackApps = {
    async node(req, res) {
      const { headers, source } = answer(await buffer(req), plan, open);
      res.setHeaders(new Map(Object.entries(headers)));
      await pipeline(source('node'), res).catch(() => {});
    },
    async fetch(request) {
      const { headers, source } = answer(Buffer.from(await request.arrayBuffer()), plan, open);
      return new Response(source('web'), { headers });
    },
  };
}

const INNER = {
  plain: (plan, open) => new Plain({ plan, open }),
  routes: (plan, open) => new Routed({ plan, open }),
  async proxy(plan, open) {
    return new behttp.ProxyHandler({ upstream: (await serve(new Plain({ plan, open }))).url });
  },
  node(plan, open, folder) {
    hostApps(plan, open);
    return new behttp.NodeHandler({ module: join(folder, 'node.mjs') });
  },
  fetch(plan, open, folder) {
    hostApps(plan, open);
    return new behttp.FetchHandler({ module: join(folder, 'fetch.mjs'), nativeObjects: true });
  },
};

const exchanges = (endings) =>
  fc.record({
    stack: fc.array(fc.constantFrom(...Object.keys(WRAPPERS)), { maxLength: 5 }),
    kind: fc.constantFrom(...Object.keys(SOURCES), 'bytes', 'written', 'piped'),
    ending: fc.constantFrom(...endings),
    size: fc.constantFrom(...TEXTS.keys()),
    sized: fc.boolean(),
    upload: fc.constantFrom(...TEXTS.keys()),
    chunked: fc.boolean(),
    coding: fc.constantFrom('gzip', 'br', 'identity'),
  });

function serveStack(inner, { stack, ending }, folder) {
  const wrapped = stack.reduceRight((handler, name) => WRAPPERS[name](handler, folder), inner);
  const replacing = doing((request) =>
    request.BeforeReply((response) => Object.assign(response, { status: 304, body: undefined })),
  );
  return serve(ending === 'replaced' ? replacing(wrapped) : wrapped);
}

/** Resolves to the status and the decoded text, or to `cut` if the client could tell that. */
function ask(url, { stack, ending, upload, chunked, coding }, path, method) {
  const body = TEXTS.get(upload);
  const framing = chunked ? { 'Transfer-Encoding': 'chunked' } : { 'Content-Length': upload };
  const headers = { ...basic('ann', 'pw'), ...framing, 'Accept-Encoding': coding };
  const prefix = '/m'.repeat(stack.filter((name) => name === 'mount').length);
  return new Promise((resolve) => {
    const sent = httpRequest(url + prefix + path, { method, headers, agent: false }, (response) => {
      if (ending === 'client leaves') return resolve(void sent.destroy());
      const decode = { gzip: gunzipSync, br: brotliDecompressSync }[
        response.headers['content-encoding']
      ];
      const textIn = (bytes) => String(decode && bytes.length > 0 ? decode(bytes) : bytes);
      buffer(response).then(
        (bytes) => resolve({ status: response.statusCode, text: textIn(bytes) }),
        () => resolve('cut'),
      );
    });
    Readable.from([body]).pipe(sent.on('error', () => resolve('cut')));
  });
}

async function finish({ listener }, isClear = () => true) {
  // A client that leaves an HTTP/2 stream keeps its connection.
  await until(() => (OVER_HTTP2 || listener.Stats().active === 0) && isClear());
  await listener.Quit({ grace: 0 });
}

function check(endings, run, numRuns = RUNS) {
  const folder = scratch({
    ...APPS,
    htpasswd: account('ann', 'pw'),
    'www/file.txt': '',
    'www/page.html': '<p>~body~',
  });
  const property = fc.asyncProperty(exchanges(endings), (plan) => run(plan, folder));
  return fc.assert(property, { seed: SEED, numRuns, endOnFailure: true });
}

const FAILURES = ['fails at once', 'fails later', 'falls short'];
const UNWANTED = ['client leaves', 'replaced', 'head'];

test.each(Object.keys(INNER))('any stack over %s', (name) =>
  check(['whole', 'whole', ...FAILURES, ...UNWANTED], async (plan, folder) => {
    const open = new Set();
    const { ending } = plan;
    const inner = await INNER[name](plan, open, folder);
    const server = await serveStack(inner, plan, folder);
    const got = await ask(server.url, plan, '/', ending === 'head' ? 'HEAD' : 'PUT');
    if (ending === 'whole') expect(got).toEqual({ status: 200, text: wholeOf(plan) });
    if (ending === 'head') expect(got).toEqual({ status: 200, text: '' });
    if (ending === 'replaced') expect(got).toEqual({ status: 304, text: '' });
    if (FAILURES.includes(ending)) expect(got === 'cut' || got.status >= 500).toBe(true);
    // A Node app that destroys its response asks for the cut.
    if (ending === 'fails at once' && name !== 'node') expect(got.status).toBe(500);
    await finish(server, () => open.size === 0);
    if (!FAILURES.includes(ending)) expect(server.records.filter(isError)).toEqual([]);
  }),
);

const isError = ({ level }) => level >= 50;

function descriptorsIn(folder) {
  if (!existsSync('/proc/self/fd')) return [];
  return readdirSync('/proc/self/fd').filter((name) => {
    try {
      return readlinkSync(`/proc/self/fd/${name}`).startsWith(folder);
    } catch {
      return false;
    }
  });
}

test('any stack over a FileHandler stores what was sent, and sends what is stored', () =>
  check(['whole', ...UNWANTED], async (plan, folder) => {
    const root = join(folder, 'www');
    const files = new behttp.FileHandler({
      root,
      writable: true,
      cacheBytes: plan.sized ? 0 : 1e7,
    });
    const server = await serveStack(files, plan, folder);
    await ask(server.url, { ...plan, ending: 'whole' }, '/file.txt', 'PUT');
    const text = String(TEXTS.get(plan.upload));
    expect(readFileSync(join(root, 'file.txt'), 'utf8')).toBe(text);
    const method = plan.ending === 'head' ? 'HEAD' : 'GET';
    const got = await ask(server.url, { ...plan, upload: 0 }, '/file.txt', method);
    if (plan.ending === 'whole') expect(got).toEqual({ status: 200, text });
    await finish(server);
    await until(() => descriptorsIn(root).length === 0);
    expect(server.records.filter(isError)).toEqual([]);
  }));

test('any stack over a PageHandler gives its callbacks the body', () =>
  check(['whole', ...UNWANTED], async (plan, folder) => {
    class Pages extends behttp.PageHandler {
      HTTPPrint_body(request) {
        return request.Text();
      }
    }
    const server = await serveStack(new Pages({ root: join(folder, 'www') }), plan, folder);
    const got = await ask(server.url, plan, '/page.html', plan.ending === 'head' ? 'HEAD' : 'GET');
    if (plan.ending === 'whole')
      expect(got).toEqual({ status: 200, text: `<p>${TEXTS.get(plan.upload)}` });
    if (plan.ending === 'head') expect(got).toEqual({ status: 200, text: '' });
    if (plan.ending === 'replaced') expect(got).toEqual({ status: 304, text: '' });
    await finish(server);
    await until(() => descriptorsIn(folder).length === 0);
    expect(server.records.filter(isError)).toEqual([]);
  }));

test('any stack over a CGI program gives it the body', () =>
  check(
    ['whole'],
    async (plan, folder) => {
      const server = await serveStack(cgi(), plan, folder);
      const text = String(TEXTS.get(plan.upload));
      expect(await ask(server.url, plan, '/echo', 'POST')).toEqual({ status: 200, text });
      await finish(server);
    },
    Math.ceil(RUNS / 3),
  ));
