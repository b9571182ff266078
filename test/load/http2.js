// Clients that pass HTTP/2's bounds, and go on sending whatever they are told.
import assert from 'node:assert/strict';
import { connect } from 'node:net';
import {
  block,
  cancel,
  data,
  END_HEADERS,
  END_STREAM,
  FrameLog,
  frame,
  GET,
  get,
  HELLO,
  initialWindow,
  ping,
  post,
  widen,
} from '../support/frames.js';
import { inParallel, MB, megabytes, slowestWhile } from './tools.js';

const CONNECTIONS = 10;
const HOLD = { ':path': '/hold' };
const ENDLESS = { ':path': '/generate/1000000' };
const WIDE_OPEN = initialWindow(2 ** 30) + widen(0, 2 ** 30);
/** One entry that fills the table, and then a byte for each repetition of it. */
const BOMB = block(GET) + block({ a: 'x'.repeat(4000) }, { kept: true }) + '\xbe'.repeat(10_000);

/** For each flood: how it opens, and what it repeats, given a fresh stream id. */
const FLOODS = {
  'cancelled streams': ['', (id) => get(id, HOLD) + cancel(id)],
  'streams reset for an error': ['', (id) => get(id, HOLD) + widen(id, 0)],
  'malformed requests': ['', (id) => get(id, { Upper: 'case' })],
  'streams past the limit': ['', (id) => get(id, HOLD)],
  CONTINUATION: [frame('HEADERS', 0, 1, block(GET)), () => frame('CONTINUATION', 0, 1)],
  'blocks that decode to 40 MB': ['', (id) => frame('HEADERS', END_HEADERS | END_STREAM, id, BOMB)],
  PING: ['', () => ping()],
  SETTINGS: ['', () => initialWindow(1)],
  PRIORITY: ['', (id) => frame('PRIORITY', 0, id, '\0\0\0\0\0')],
  'empty DATA': [post(1, HOLD), () => data(1, '')],
  'unknown frames': ['', () => frame(99, 0, 0)],
  'tiny window updates': [initialWindow(0) + get(1, ENDLESS), () => widen(1, 1)],
};

function floodOf([opening, repeated], size) {
  let text = HELLO + opening;
  for (let id = 3; text.length < size; id += 2) text += repeated(id);
  return Buffer.from(text, 'latin1');
}

function open(server, bytes) {
  const { hostname: host, port } = new URL(server.url);
  const socket = connect({ host, port, allowHalfOpen: true }).on('error', () => {});
  socket.write(bytes, 'latin1');
  return socket;
}

/** Resolves to the first GOAWAY's reason, if any, once the server has let go of all connections. */
async function reasonsFor(server, bytes, { reads = true } = {}) {
  const { accepted } = await server.stats();
  const clients = Array.from({ length: CONNECTIONS }, () => {
    const log = new FrameLog();
    const socket = open(server, bytes);
    const ended = new Promise((resolve) => socket.on('end', resolve).on('close', resolve));
    if (reads) socket.on('data', (piece) => log.push(piece));
    return { log, socket, ended };
  });
  if (reads) await Promise.all(clients.map(({ ended }) => ended));
  await server.until((now) => now.accepted >= accepted + CONNECTIONS && now.active === 0);
  for (const { socket } of clients) socket.destroy();
  return new Set(clients.map(({ log }) => log.all('GOAWAY')[0]?.reason));
}

async function withstand(server, name, size) {
  const costs = [];
  for (const bytes of [size, size * 16].map((each) => floodOf(FLOODS[name], each))) {
    const before = await server.stats();
    assert.deepEqual(await reasonsFor(server, bytes), new Set(['ENHANCE_YOUR_CALM']), name);
    costs.push((await server.stats()).cpu - before.cpu);
  }
  const ratio = costs[1] / costs[0];
  assert.ok(ratio < 4, `16 times the flood of ${name} took ${ratio.toFixed(1)} times the CPU`);
  return ratio;
}

export async function http2Floods({ start, short }) {
  const size = short ? 200_000 : MB;
  const results = await inParallel(Object.keys(FLOODS).length, 4, async (index) => {
    const name = Object.keys(FLOODS)[index];
    // A server of its own, so that CPU and memory are this flood's alone.
    const server = await start({ workers: 1, http2: true });
    const before = await server.settled();
    const ratio = await withstand(server, name, size);
    const growth = (await server.stats()).peakMemory - before.memory;
    assert.ok(growth < 100 * MB, `${name}: memory grew by ${megabytes(growth)}`);
    server.stop();
    return { ratio, growth };
  });
  const worst = (key) => Math.max(...results.map((result) => result[key]));
  return `${results.length} kinds ended in GOAWAY: 16 times the flood took at most ${worst('ratio').toFixed(1)} times the CPU, and ${megabytes(worst('growth'))}`;
}

export async function http2Stalls({ start, short }) {
  const streams = short ? 20 : 100;
  const server = await start({ workers: 1, http2: true, timeouts: { write: 1000 } });
  const before = await server.settled();
  const requests = Array.from({ length: streams }, (_, n) => get(2 * n + 1, ENDLESS)).join('');
  const shut = await reasonsFor(server, HELLO + initialWindow(0) + requests);
  assert.deepEqual(shut, new Set(['NO_ERROR']));
  const deaf = reasonsFor(server, HELLO + WIDE_OPEN + requests, { reads: false });
  const slowest = await slowestWhile(server, deaf);
  const growth = (await server.stats()).peakMemory - before.memory;
  // Each stream asked for 65 GB, and holds the one block that its handler has written.
  const bound = 100 * MB + CONNECTIONS * streams * 200_000;
  assert.ok(growth < bound, `memory grew by ${megabytes(growth)}`);
  assert.ok(slowest < 2000, `another client waited ${slowest} ms`);
  return `${CONNECTIONS * streams} streams behind shut windows, and as many unread, were cut: memory ${megabytes(growth)} up at the peak`;
}
