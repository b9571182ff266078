// What the scenarios are written with.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { ResponseParser } from '../../src/wire/http1/response-parser.ts';

export const MB = 1_000_000;
export const megabytes = (bytes) => `${(bytes / MB).toFixed(1)} MB`;

const NO_LIMITS = { headBytes: Infinity, headers: Infinity, bodyBytes: Infinity };

export function head(line, headers = {}) {
  const lines = Object.entries({ Host: 'load', ...headers }).map(
    ([name, value]) => `${name}: ${value}\r\n`,
  );
  return `${line.includes(' ') ? line : `GET ${line}`} HTTP/1.1\r\n${lines.join('')}\r\n`;
}

/** A raw connection. `reply()` resolves to `{ status, keepAlive, text }`, or to undefined if it ended first. */
export class Client {
  #parser = new ResponseParser(NO_LIMITS);
  #wake = () => {};
  #over = false;

  constructor(port) {
    this.socket = connect({ host: '127.0.0.1', port, noDelay: true }).on('error', () => {});
    this.socket.on('data', (bytes) => this.#wake(this.#parser.push(bytes)));
    this.closed = new Promise((resolve) => this.socket.on('close', resolve)).then(() => {
      this.#over = true;
      this.#wake();
    });
  }

  /** Resolves when the socket has room again, or is closed. */
  write(data) {
    return new Promise((resolve) => this.socket.write(data, resolve));
  }

  ask(line, headers) {
    this.socket.write(head(line, headers));
    return this.reply();
  }

  async reply() {
    let start;
    let text = '';
    for (;;) {
      start ??= this.#parser.readHead();
      for (let piece; (piece = this.#parser.readBody()); ) text += piece.toString('latin1');
      if (start && !this.#parser.inBody)
        return { status: start.status, keepAlive: start.keepAlive, text };
      if (this.#over) return undefined;
      await new Promise((resolve) => (this.#wake = resolve));
    }
  }

  /** Asks the server to say `text`, and throws unless it does. */
  async check(text, headers) {
    const reply = await this.ask(`/say/${text}`, headers);
    if (reply?.status !== 200 || reply.text !== `${text}`)
      throw new Error(`Asked for ${text}, and got ${JSON.stringify(reply)}`);
  }

  close() {
    this.socket.destroy();
  }
}

/**
 * `stats()` is the listener's, with the process's own figures. `settled()` collects garbage first.
 * `descriptors` limits its open files. With `logs` it has an access log, which is read as `output`.
 */
export async function startServer({ nodeFlags = [], descriptors, env, ...options }) {
  const limit = descriptors ? `ulimit -n ${descriptors} && ` : '';
  const child = fork(new URL('./server.js', import.meta.url), [JSON.stringify(options)], {
    env: { ...process.env, ...env },
    execPath: 'sh',
    execArgv: ['-c', `${limit}exec "$0" "$@"`, process.execPath, '--expose-gc', ...nodeFlags],
    stdio: ['ignore', options.logs ? 'pipe' : 'inherit', 'inherit', 'ipc'],
  });
  child.stdout?.resume();
  const died = once(child, 'exit').then(([code]) =>
    Promise.reject(new Error(`The server exited with ${code}`)),
  );
  died.catch(() => {});
  const answer = async () => (await Promise.race([once(child, 'message'), died]))[0];
  let latest;
  const ask = (question) =>
    (latest = Promise.resolve(latest).then(() => child.send(question) && answer()));
  const port = await answer();
  const server = {
    url: `http://127.0.0.1:${port}`,
    open: () => new Client(port),
    stats: () => ask('stats'),
    settled: () => ask('settled'),
    reload: () => ask('reload'),
    output: child.stdout,
    stop: () => child.kill('SIGKILL'),
    async until(condition) {
      while (!condition(await server.stats())) await delay(10);
    },
  };
  return server;
}

/** Runs `work(0)` to `work(count - 1)`, `width` at a time, and resolves to their results. */
export async function inParallel(count, width, work) {
  const results = [];
  let next = 0;
  const lane = async () => {
    for (let index = next++; index < count; index = next++) results[index] = await work(index);
  };
  await Promise.all(Array.from({ length: width }, lane));
  return results;
}

export async function timed(work) {
  const start = performance.now();
  const result = await work();
  return { result, ms: performance.now() - start };
}

/** Asks on fresh connections until `done` settles, and resolves to the slowest answer's time. */
export async function slowestWhile(server, done) {
  let going = true;
  let slowest = 0;
  const stop = () => (going = false);
  done.then(stop, stop);
  for (let count = 0; going; count++) {
    const client = server.open();
    slowest = Math.max(slowest, (await timed(() => client.check(count))).ms);
    client.close();
    await delay(5);
  }
  await done;
  return slowest;
}
