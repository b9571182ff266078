// The server under load, in a process of its own. The driver asks it for figures over IPC.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { threadId } from 'node:worker_threads';
import * as behttp from 'behttp';

const [OPEN, PEAK, COLLECTED] = [0, 1, 2];
const BLOCK = Buffer.alloc(65_536, 'behttp');

class Ledger extends behttp.Looper {
  static {
    this.Register(import.meta.url);
  }
  #count = 0;
  #applied = [];

  /** It gives way between reading and writing, where another message would do harm. */
  async Update(number) {
    const before = this.#count;
    await new Promise(setImmediate);
    this.#applied.push(number);
    return (this.#count = before + 1);
  }

  Read() {
    return { count: this.#count, applied: this.#applied };
  }
}

const ledger = new behttp.Messenger(Ledger);

class Target extends behttp.HTTPHandler {
  static {
    this.Register(import.meta.url);
  }

  ThreadStarted() {
    this.Subscribe('odd', () => {});
    this.Subscribe('collect', () => {
      globalThis.gc();
      globalThis.gc();
      Atomics.add(this.options.counts, COLLECTED, 1);
    });
  }

  ConnectionOpened() {
    const { counts } = this.options;
    const open = Atomics.add(counts, OPEN, 1) + 1;
    for (let peak = 0; peak < open; ) peak = Atomics.compareExchange(counts, PEAK, peak, open);
  }

  ConnectionClosed() {
    Atomics.sub(this.options.counts, OPEN, 1);
  }

  MessageReceived(request) {
    const [, action, argument] = request.path.split('/');
    return this[action](request, argument);
  }

  say(request, text) {
    request.Reply(200, text);
  }

  thread(request) {
    request.Reply(200, threadId);
  }

  block(request) {
    request.Reply(200, Buffer.from(BLOCK));
  }

  large(request, size) {
    request.Reply(200, Buffer.alloc(Number(size)));
  }

  burst(request, count) {
    request.SetCookie('sid', '1');
    request.CompressReply();
    const reply = request.BeginReply(200, { 'Content-Type': 'text/plain' });
    for (let left = Number(count); left > 0; left--) reply.Write('x'.repeat(300));
  }

  async generate(request, blocks) {
    const reply = request.BeginReply(200);
    for (let count = 0; count < blocks; count++) {
      reply.Write(Buffer.from(BLOCK));
      await reply.Flush();
    }
  }

  async digest(request) {
    const hash = createHash('sha1');
    for await (const piece of request.body) hash.update(piece);
    request.Reply(200, hash.digest('hex'));
  }

  async count(request) {
    let size = 0;
    for await (const piece of request.body) size += piece.length;
    request.Reply(200, size);
  }

  async bytes(request) {
    request.Reply(200, (await request.Bytes()).length);
  }

  async line(request) {
    request.Reply(200, (await behttp.io_getline(request.body)).length);
  }

  async form(request) {
    request.Reply(200, [...(await request.Form())].length);
  }

  async save(request) {
    for await (const part of request.Parts())
      request.Reply(200, await part.SaveTo(join(this.options.root, 'upload')));
  }

  files(request) {
    return request.PassTo(this.options.files, request.path.slice('/files'.length));
  }

  async update(request, number) {
    request.Reply(200, [await ledger.SendMessage('Update', Number(number)), threadId]);
  }

  async updates(request) {
    request.Reply(200, await ledger.SendMessage('Read'));
  }

  async hold(request) {
    await once(request.signal, 'abort');
  }

  exit() {
    process.exit(1);
  }

  reject(request) {
    Promise.reject(new Error('nobody caught this'));
    request.Reply(200);
  }

  /** What is hard to log or to publish. Refusing it is fine, and ending the process is not. */
  odd(request) {
    const loop = { big: 1n };
    loop.self = loop;
    const nested = [1000, 3000, 6000].map((n) => JSON.parse('['.repeat(n) + ']'.repeat(n)));
    for (const value of [loop, ...nested, { err: { stack: '', cause: 1 } }, Symbol('odd')]) {
      this.log.info({ value });
      try {
        this.Publish('odd', value);
      } catch (err) {
        this.log.info({ err });
      }
    }
    request.Reply(200);
  }

  shout(request) {
    for (let count = 0; count < 200; count++) {
      this.log.info('x'.repeat(5000));
      console.log('y'.repeat(5000));
    }
    request.Reply(200);
  }

  spin() {
    for (;;);
  }
}

const { root, logs, ...options } = JSON.parse(process.argv[2]);
const counts = new Int32Array(new SharedArrayBuffer(12));
const files = new behttp.FileHandler({ root, listing: true });
const listener = new behttp.HTTPListener(new Target({ counts, root, files }), {
  host: '127.0.0.1',
  port: 0,
  ...(logs ? { accessLog: true } : { logger: false }),
  ...options,
});
await listener.Run();

let peakMemory = 0;
setInterval(() => (peakMemory = Math.max(peakMemory, process.memoryUsage.rss())), 20);

async function collectGarbage() {
  const wanted = counts[COLLECTED] + listener.Stats().workers.length;
  listener.Publish('collect');
  globalThis.gc();
  while (Atomics.load(counts, COLLECTED) < wanted)
    await new Promise((resolve) => setTimeout(resolve, 5));
}

process.on('message', async (question) => {
  if (question === 'reload') await listener.Reload().catch(console.error);
  if (question === 'settled') {
    await collectGarbage();
    peakMemory = process.memoryUsage.rss();
  }
  const { user, system } = process.cpuUsage();
  const descriptors = readdirSync('/dev/fd').length;
  const memory = process.memoryUsage.rss();
  process.send({
    ...listener.Stats(),
    peakOpen: counts[PEAK],
    memory,
    peakMemory,
    descriptors,
    cpu: (user + system) / 1000,
  });
});
process.on('disconnect', () => process.exit());
process.send(listener.port);
