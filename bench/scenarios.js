// What is measured. The first contender is behttp, and the second is the peer to beat.
import { behttpLoad, h2load, oneUpload, wrk } from './generators.js';
import { derive, HELLO, user } from './servers/work.js';

const SMALL_FILE = Buffer.alloc(4096, 'small');
const LARGE_FILE = Buffer.alloc(2 ** 20, 'large');
const SITE_FILE = Buffer.alloc(16_384, 'site');
const SITE_FILES = 20_000;
/** As wrk.lua names them. */
const sitePath = (number) => `/site/${number % 100}/${number}.bin`;

const LINES = Array.from({ length: 1e6 }, (_, at) => `This is line number ${at} of the text.\n`);

const BROWSER = {
  'User-Agent':
    'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36',
  Accept: 'text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8',
  'Accept-Encoding': 'gzip, deflate, br, zstd',
  'Accept-Language': 'en-GB,en;q=0.9,de;q=0.8',
  Connection: 'keep-alive',
  Cookie: `session=${'0123456789abcdef'.repeat(8)}; theme=dark; consent=essential`,
  Referer: 'http://127.0.0.1/products/list?page=2',
  'Sec-Ch-Ua': '"Chromium";v="140", "Not=A?Brand";v="24"',
  'Sec-Ch-Ua-Mobile': '?0',
  'Sec-Ch-Ua-Platform': '"Linux"',
  'Sec-Fetch-Dest': 'document',
  'Sec-Fetch-Mode': 'navigate',
  'Sec-Fetch-Site': 'same-origin',
  'Upgrade-Insecure-Requests': '1',
};
const ORDER = JSON.stringify({ users: Array.from({ length: 30 }, (_, id) => user(id)) });

const server = (name, program, settings) => ({ name, program, settings });
const behttp = server('behttp', 'behttp');
const node = server('node:http', 'node');
const fastify = server('Fastify', 'fastify');
const hono = server('Hono', 'hono');
const express = server('Express', 'express');
const bun = server('Bun', 'bun');
const nginx = server('nginx', 'nginx');
const TWO = { WORKERS: 2 };
const behttpOnTwo = server('behttp, 2 workers', 'behttp', TWO);
const behttpOnOne = server('behttp, 1 worker', 'behttp');
const cluster = server('node:cluster, 2 workers', 'node', TWO);

const everyone = [behttp, fastify, node, hono, express, bun, nginx];
const leaders = [behttp, fastify, bun, nginx];
const fileServers = [behttp, server('sirv', 'sirv'), bun, nginx];
const hello = { app: 'hello', expected: HELLO };
const routed = { app: 'routed', path: '/api/users/42', expected: JSON.stringify(user('42')) };
const cpuBound = { app: 'cpu', expected: derive(), connections: 16, allCores: true, byRate: true };
const closing = {
  headers: { Connection: 'close' },
  contenders: [behttp, fastify, { ...bun, closesUnannounced: true }, nginx],
};
const http2 = {
  ...hello,
  settings: { HTTP2: 1 },
  needs: 'h2load',
  generator: h2load,
  contenders: [behttp, server('node:http2', 'node'), fastify, nginx],
};
const file = (path, expected) => ({
  app: 'files',
  path,
  expected,
  tree: [[path, expected]],
  contenders: fileServers,
});

const hosted = (MODULE, peer) => [server('on behttp', 'behttp', { MODULE }), peer];
const scaled = (MODULE) => [
  server('2 workers', 'behttp', { MODULE, ...TWO }),
  server('1 worker', 'behttp', { MODULE }),
];

/** A server as people deploy it: the rows of the summary. */
export const DEPLOYED = {
  'keep-alive': { title: 'Keep-alive', ...hello, contenders: everyone },
  logged: {
    title: 'With the access log, to a file',
    ...hello,
    logs: true,
    contenders: [behttp, fastify, nginx],
  },
  tls: { title: 'TLS, keep-alive', ...hello, settings: { TLS: 1 }, contenders: leaders },
  'tls-connect': {
    title: 'TLS, a new connection per request',
    ...hello,
    ...closing,
    settings: { TLS: 1 },
    // At so few requests a second, V8 is still compiling after two seconds.
    warmUp: 10,
  },
  connect: { title: 'A new connection per request', ...hello, ...closing },
  echo: {
    title: '1.3 kB of JSON, echoed',
    app: 'echo',
    method: 'POST',
    headers: { 'Content-Type': 'application/json' },
    body: ORDER,
    expected: ORDER,
    contenders: [behttp, fastify, bun],
  },
  proxy: {
    title: 'Proxy to nginx',
    ...hello,
    app: 'proxy',
    needs: 'nginx',
    contenders: [behttp, server('@fastify/http-proxy', 'fastify'), nginx],
  },
  site: {
    title: '20,000 files of 16 KiB, at random',
    ...file(sitePath(1), SITE_FILE),
    files: SITE_FILES,
    // Until nearly every file has been asked for, and so has been hashed for its ETag.
    warmUp: 10,
    needs: 'wrk',
    tree: Array.from({ length: SITE_FILES }, (_, at) => [sitePath(at + 1), SITE_FILE]),
  },
  http2: { title: 'HTTP/2, 64 connections of 1 stream', ...http2, streams: 1 },
  'http2-streams': {
    title: 'HTTP/2, 16 connections of 16 streams',
    ...http2,
    connections: 16,
    streams: 16,
  },
};

/** Those whose ratios the docs quote. */
export const QUOTED = [...Object.keys(DEPLOYED), 'messenger', 'express'];

export const SCENARIOS = {
  ...DEPLOYED,
  browser: { title: 'Browser-sized headers', ...hello, headers: BROWSER, contenders: leaders },
  pipelined: { title: '16 pipelined', ...hello, pipelining: 16, contenders: leaders },
  routed: { title: 'JSON route among 50', ...routed, contenders: [behttp, fastify, hono, bun] },
  messenger: {
    title: 'A route that asks a looper',
    ...routed,
    contenders: [server('with SendMessage', 'behttp', { LOOPER: 1 }), server('without', 'behttp')],
  },
  async: { title: 'Async handler', ...hello, app: 'async', contenders: [behttp, fastify, bun] },
  lines: {
    title: "The README's example, per line of a million",
    app: 'lines',
    method: 'POST',
    lines: LINES.length,
    body: LINES.join(''),
    expected: LINES.map((line, at) => `${String(at + 1).padStart(4)} ${line}`).join(''),
    generator: oneUpload,
    contenders: [behttp, server('node:http with readline', 'node')],
  },
  'connect-two': {
    title: 'A new connection per request, on two cores',
    ...hello,
    ...closing,
    allCores: true,
    contenders: [behttpOnTwo, cluster],
  },
  'small-file': { title: 'One file of 4 KiB', ...file('/small.bin', SMALL_FILE) },
  'large-file': { title: 'One file of 1 MiB', ...file('/large.bin', LARGE_FILE), connections: 16 },
  cpu: {
    title: 'CPU-bound handler',
    ...cpuBound,
    contenders: [behttpOnTwo, behttpOnOne, cluster, node],
  },
  hono: {
    title: 'A Hono app',
    ...routed,
    contenders: hosted('hono', server('on @hono/node-server', 'hono')),
  },
  express: {
    title: 'An Express app',
    ...routed,
    contenders: hosted('express', server('on node:http', 'express')),
  },
  'hono-cpu': { title: 'A CPU-bound Hono app', ...cpuBound, contenders: scaled('hono') },
  'express-cpu': { title: 'A CPU-bound Express app', ...cpuBound, contenders: scaled('express') },
  client: {
    title: 'The client, against nginx',
    kind: 'client',
    ...hello,
    contenders: ['behttp', 'undici', 'node:http'].map((name) => server(name, 'nginx')),
  },
  generator: {
    title: '`behttp load` beside wrk, against Express',
    ...hello,
    needs: 'wrk',
    byRate: true,
    contenders: [
      { ...express, name: 'behttp load', generator: behttpLoad },
      { ...express, name: 'wrk', generator: wrk },
    ],
  },
  idle: {
    title: '10,000 idle connections',
    kind: 'idle',
    ...hello,
    connections: 10_000,
    contenders: [behttp, fastify],
  },
  startup: {
    title: 'From start to first reply',
    kind: 'startup',
    ...hello,
    allCores: true,
    contenders: [behttpOnTwo, server('node:cluster with Fastify, 2 workers', 'fastify', TWO)],
  },
};
