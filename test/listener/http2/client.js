import { EventEmitter, once } from 'node:events';
import http2 from 'node:http2';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';
import { ACK, FrameLog, HELLO, ping } from '../../support/frames.js';
import { serve } from '../../support/serve.js';

/** Serves with `http2` on. `frames()` and `session()` each open a connection that speaks it. */
export async function serveHttp2(handler, options) {
  const server = await serve(handler, { http2: true, ...options });
  return {
    ...server,
    frames: (first = HELLO) => new FrameClient(server.port).send(first),
    session: (settings) => openSession(server.url, { settings }),
  };
}

/** A client that sends exactly what it is told to. It closes only when the server has. */
class FrameClient extends FrameLog {
  #events = new EventEmitter();
  #over = false;
  #pings = 0;

  constructor(port) {
    super();
    this.socket = connect({ host: '127.0.0.1', port, noDelay: true });
    onTestFinished(() => this.socket.destroy());
    this.socket.on('error', () => {});
    this.socket.on('data', (bytes) => {
      this.push(bytes);
      this.#events.emit('change');
    });
    this.closed = new Promise((resolve) => this.socket.on('close', resolve)).then(() => {
      this.#over = true;
      this.#events.emit('change');
    });
  }

  send(text) {
    this.socket.write(text, 'latin1');
    return this;
  }

  /** Resolves to the first result of `find` that is something. */
  async until(find) {
    while (!find()) {
      if (this.#over) throw new Error(`It closed after ${JSON.stringify(this.frames.slice(-2))}`);
      await once(this.#events, 'change');
    }
    return find();
  }

  async reply(id) {
    await this.until(() => this.stream(id).ended);
    return this.stream(id);
  }

  /** Resolves when the server has acted on all that was sent. */
  async sync() {
    const payload = String(++this.#pings).padStart(8);
    this.send(ping(payload));
    await this.until(() => this.all('PING').some(({ text }) => text === payload));
  }

  /** Waits for the server's first GOAWAY, and shows that it was seen. */
  async answerGoAway(before = '') {
    const { text } = await this.until(() => this.all('PING').find(({ flags }) => flags !== ACK));
    this.send(before + ping(text, ACK));
  }
}

/** A session of node:http2's, with `ask(path, headers, body)`. A body makes it a POST. */
export function openSession(url, options) {
  const session = http2.connect(url, options).on('error', () => {});
  onTestFinished(() => session.destroy());
  session.ask = (path = '/', headers = {}, body = undefined) => {
    const method = body === undefined ? 'GET' : 'POST';
    const stream = session.request({ ':method': method, ':path': path, ...headers });
    if (body !== undefined) stream.end(body);
    return replyOn(stream);
  };
  return session;
}

/** Rejects unless the reply is whole. */
export function replyOn(stream) {
  return new Promise((resolve, reject) => {
    const pieces = [];
    let headers;
    stream.on('response', (given) => (headers = given)).on('data', (piece) => pieces.push(piece));
    stream.on('error', reject).on('close', () => {
      if (!headers || stream.rstCode) return reject(new Error(`Reset with ${stream.rstCode}.`));
      const bytes = Buffer.concat(pieces);
      resolve({ status: headers[':status'], headers, bytes, text: bytes.toString('latin1') });
    });
  });
}
