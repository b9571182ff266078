// Clients that are slow, deaf or too large.
import assert from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';
import { head, inParallel, MB, megabytes, slowestWhile, timed } from './tools.js';

const FORM = { 'Content-Type': 'application/x-www-form-urlencoded' };
const post = (path, body, headers) =>
  head(`POST ${path}`, { ...headers, 'Content-Length': body.length }) + body;
const chunked = (path, chunks) =>
  `${head(`POST ${path}`, { 'Transfer-Encoding': 'chunked' })}${chunks}0\r\n\r\n`;

export async function slowClients({ start, short }) {
  const count = short ? 50 : 300;
  const timeouts = { head: 2000, body: 1000, write: 2000 };
  const server = await start({ workers: 1, acceptanceCount: 2000, timeouts });
  const before = await server.settled();

  const trickle = async (opening, bytes) => {
    const client = server.open();
    let reply;
    const replied = client.reply().then((given) => (reply = given ?? {}));
    await client.write(opening);
    for (let sent = 0; sent < bytes && !reply; sent++)
      await client.write('x').then(() => delay(50));
    assert.equal((await replied).status, 408);
    client.close();
  };
  // Made once, or making it would hold up the prober, which shares this thread.
  const flood = Buffer.from(head('/block').repeat(20_000));
  const deaf = async () => {
    const client = server.open();
    client.socket.pause().write(flood);
    return client;
  };
  const all = async () => {
    const [deafClients] = await Promise.all([
      inParallel(count, count, deaf),
      inParallel(count, count, () => trickle('GET /', 1000)),
      inParallel(count, count, () => trickle(head('POST /bytes', { 'Content-Length': 1000 }), 40)),
    ]);
    // Only the prober's connection may be left.
    await server.until(({ active }) => active <= 1);
    for (const client of deafClients) client.close();
  };
  const slowest = await slowestWhile(server, all());
  const growth = (await server.stats()).peakMemory - before.memory;
  // The deaf clients asked for 1.3 GB each. More of what they took awaits collection where it is
  // relayed, and in the larger heaps of the releases that can transfer.
  const each = before.handoff === 'descriptor' ? 300_000 : MB;
  assert.ok(growth < 100 * MB + count * each, `memory grew by ${megabytes(growth)}`);
  assert.ok(slowest < 2000, `another client waited ${slowest} ms`);
  return `${count} of each kind timed out: memory ${megabytes(growth)} up at the peak, others answered within ${slowest.toFixed(0)} ms`;
}

/** For each limit: its size, the status past it, a request of a given size, and what "just past" is. */
const LIMITS = {
  'headBytes, in the target': [
    65_536,
    414,
    (size) => `GET /say/${'x'.repeat(size - 22)} HTTP/1.0\r\n\r\n`,
    3,
  ],
  headBytes: [
    65_536,
    431,
    (size) => head('/say/x', { Cookie: 'x'.repeat(size - head('/say/x', { Cookie: '' }).length) }),
  ],
  headers: [
    200,
    431,
    (size) => head('/say/x').replace(/\r\n$/, `${'A: b\r\n'.repeat(size - 1)}\r\n`),
  ],
  bodyBytes: [8 * MB, 413, (size) => post('/count', 'x'.repeat(size))],
  'bodyBytes, chunked': [
    8 * MB,
    413,
    (size) =>
      chunked(
        '/count',
        [1, size - 1].map((part) => `${part.toString(16)}\r\n${'x'.repeat(part)}\r\n`).join(''),
      ),
  ],
  bufferedBytes: [2 * MB, 413, (size) => post('/bytes', 'x'.repeat(size))],
  fields: [10_000, 413, (size) => post('/form', 'a=1&'.repeat(size), FORM)],
  line: [2 ** 20, 413, (size) => post('/line', 'x'.repeat(size))],
};

export async function limits({ start }) {
  const server = await start({ workers: 1, limits: { bodyBytes: 8 * MB, bufferedBytes: 2 * MB } });
  let slowest = 0;
  for (const [name, [limit, refusal, request, past = 1]] of Object.entries(LIMITS)) {
    for (const size of [limit, limit + past, limit * 10]) {
      const client = server.open();
      const bytes = Buffer.from(request(size));
      client.socket.write(bytes);
      const { result, ms } = await timed(() => client.reply());
      assert.equal(result?.status, size === limit ? 200 : refusal, `${name} at ${size}`);
      if (size > limit) slowest = Math.max(slowest, ms);
      client.close();
    }
  }
  assert.ok(slowest < 1000, `a refusal took ${slowest} ms`);
  return `${Object.keys(LIMITS).length} limits hold exactly, and the slowest refusal took ${slowest.toFixed(0)} ms`;
}

const multipart = (size) =>
  `${'--b\r\nContent-Disposition: form-data; name="a"\r\n\r\n1\r\n'.repeat(size)}--b--\r\n`;

/** For each kind of input: a size, a request of a given size, and whether it goes a byte at a time. */
const GROWTH = {
  'a head, by the byte': [6000, (size) => head('/say/x', { Cookie: 'x'.repeat(size) }), true],
  'a line, by the byte': [6000, (size) => post('/line', 'x'.repeat(size)), true],
  'a form field, by the byte': [
    6000,
    (size) => post('/form', `a=${'%41'.repeat(size / 3)}`, FORM),
    true,
  ],
  'one-byte chunks': [200_000, (size) => chunked('/bytes', '1\r\nx\r\n'.repeat(size))],
  'form fields': [20_000, (size) => post('/form', 'a=1&'.repeat(size), FORM)],
  'form parts': [
    2000,
    (size) => post('/form', multipart(size), { 'Content-Type': 'multipart/form-data; boundary=b' }),
  ],
  'path segments': [100_000, (size) => head(`/say/x${'/a/%2e%2e'.repeat(size)}`)],
  'header lines': [
    100_000,
    (size) => head('/say/x').replace(/\r\n$/, `${'Connection: a\r\n'.repeat(size)}\r\n`),
  ],
};

export async function linearTime({ start }) {
  const roomy = { headBytes: 100 * MB, headers: MB, fields: MB, bufferedBytes: 100 * MB };
  const server = await start({ workers: 1, limits: roomy });
  const cpuFor = async (text, byByte) => {
    const client = server.open();
    const before = await server.settled();
    for (const piece of byByte ? text : [text])
      await client.write(piece).then(() => new Promise(setImmediate));
    assert.equal((await client.reply())?.status, 200);
    client.close();
    return (await server.stats()).cpu - before.cpu;
  };
  let worst = 0;
  for (const [name, [size, request, byByte]] of Object.entries(GROWTH)) {
    await cpuFor(request(size), byByte);
    const small = await cpuFor(request(size), byByte);
    const ratio = (await cpuFor(request(size * 8), byByte)) / small;
    // Linear work takes 8 times as long, and quadratic work 64 times.
    assert.ok(ratio < 24, `8 times the size of ${name} took ${ratio.toFixed(1)} times the CPU`);
    worst = Math.max(worst, ratio);
  }
  return `8 times the input took at most ${worst.toFixed(1)} times the CPU, over ${Object.keys(GROWTH).length} kinds`;
}
