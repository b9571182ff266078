// In the project `http2`, a test's HTTP/1.1 reaches the listener as HTTP/2, by way of node:http2.
// So one source tests both protocols, whatever client it uses.
import { EventEmitter, once } from 'node:events';
import http2 from 'node:http2';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { fieldPairs } from '../../src/wire/fields.ts';
import { RequestParser } from '../../src/wire/http1/request-parser.ts';
import { chunkStart, fieldLines, lastChunk, statusLine } from '../../src/wire/http1/serialize.ts';
import { CONNECTION_FIELDS } from '../../src/wire/http2/reply-block.ts';
import { statusHasBody } from '../../src/wire/message.ts';

const NO_LIMITS = { headBytes: Infinity, headers: Infinity, bodyBytes: Infinity };
const SESSION = { maxSendHeaderBlockLength: 2 ** 20, maxHeaderListPairs: 10_000 };
const ignore = () => {};

/** Resolves to a port that leads to `target`, until the test ends. */
export async function bridgeTo(target) {
  const bridges = [];
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    bridges.push(new Bridge(socket, target));
  });
  onTestFinished(() => {
    server.close();
    for (const bridge of bridges) bridge.destroy();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

class Bridge {
  #parser = new RequestParser(NO_LIMITS);
  #events = new EventEmitter();
  /** What has arrived since the last request ended, in case the next must pass as it is. */
  #raw = [];
  #socket;
  #target;
  #session;
  #stream;
  #direct;

  constructor(socket, target) {
    this.#socket = socket.on('error', ignore).on('close', () => this.#clientLeft());
    this.#target = target;
    this.#session = http2.connect(`http://127.0.0.1:${target}`, SESSION).on('error', ignore);
    this.#session.on('close', () => this.#stream || this.#direct || socket.end());
    socket.on('end', () => (this.#direct ? undefined : this.#clientLeft()));
    socket.on('data', (bytes) => {
      if (this.#direct) return;
      this.#raw?.push(bytes);
      this.#parser.push(bytes);
      this.#events.emit('data');
    });
    this.#run().then(
      () => this.#direct || socket.end(),
      () => socket.end(),
    );
  }

  destroy() {
    for (const each of [this.#socket, this.#session, this.#direct]) each?.destroy();
  }

  async #run() {
    for (;;) {
      const head = await this.#readHead();
      // HTTP/2 has no way to say these.
      if (!head || head.upgrade || head.version === '1.0' || head.resource !== head.target) break;
      this.#raw = undefined;
      const stream = this.#session.request(headersOf(head), {
        endStream: head.bodyLength === 0,
        waitForTrailers: head.bodyLength < 0,
      });
      this.#stream = stream.on('error', ignore);
      const [, keepAlive] = await Promise.all([
        this.#sendBody(stream),
        this.#relayReply(stream, head).then((keeps) => keeps || void this.#socket.end()),
      ]);
      if (!keepAlive) return;
      this.#raw = [this.#parser.takeRest()];
      this.#parser.push(this.#raw[0]);
    }
    this.#passThrough();
  }

  async #readHead() {
    try {
      for (;;) {
        const head = this.#parser.readHead();
        if (head) return head;
        await once(this.#events, 'data');
      }
    } catch {
      return undefined;
    }
  }

  async #sendBody(stream) {
    const parser = this.#parser;
    while (parser.inBody) {
      const piece = parser.readBody();
      if (!piece && parser.inBody) await once(this.#events, 'data');
      if (!piece || stream.closed || stream.write(piece)) continue;
      this.#socket.pause();
      await new Promise((resolve) => {
        const done = () => resolve(stream.off('drain', done).off('close', done));
        stream.on('drain', done).on('close', done);
      });
      this.#socket.resume();
    }
    stream.on('wantTrailers', () => stream.sendTrailers(recordOf(parser.trailers ?? []))).end();
  }

  /** Resolves to whether the connection goes on. A reply that is reset is left unfinished. */
  #relayReply(stream, head) {
    const socket = this.#socket;
    const write = (data) => socket.writable && socket.write(data, 'latin1');
    let [chunked, keepAlive, trailers] = [false, false, []];
    stream.on('headers', (headers, _, raw) =>
      write(`${statusLine(headers[':status'])}${fieldLines(spelled(raw))}\r\n`),
    );
    stream.on('trailers', (_headers, _, raw) => (trailers = spelled(raw)));
    stream.on('response', ({ ':status': status, 'content-length': length }, _, raw) => {
      const fields = spelled(raw);
      if (length === undefined && statusHasBody(status))
        fields.push('Transfer-Encoding', 'chunked');
      chunked = fields.includes('Transfer-Encoding') && head.method !== 'HEAD';
      keepAlive = head.keepAlive && !this.#session.closed;
      write(
        `${statusLine(status)}${fieldLines(fields)}${keepAlive ? '' : 'Connection: close\r\n'}\r\n`,
      );
    });
    stream.on('data', (piece) => {
      const pieces = chunked ? [chunkStart(piece.length), piece, '\r\n'] : [piece];
      if (!pieces.map(write).every(Boolean)) stream.pause();
    });
    const resume = () => stream.resume();
    socket.on('drain', resume);
    return new Promise((resolve) => {
      const settle = () => {
        socket.off('drain', resume);
        stream.off('end', settle).off('close', settle);
        if (chunked && !stream.rstCode) write(lastChunk(trailers));
        this.#stream = undefined;
        resolve(keepAlive && !stream.rstCode);
      };
      stream.on('end', settle).on('close', settle);
    });
  }

  #passThrough() {
    const socket = this.#socket;
    this.#session.close();
    this.#direct = connect({
      host: '127.0.0.1',
      port: this.#target,
      allowHalfOpen: true,
      noDelay: true,
    });
    this.#direct.on('error', () => socket.resetAndDestroy()).write(Buffer.concat(this.#raw));
    socket.pipe(this.#direct).pipe(socket);
  }

  /** Only the stream is reset, as when a browser leaves a page: that must be enough. */
  #clientLeft() {
    if (this.#stream) this.#stream.destroy(new Error('The client has left.'));
    else this.#session.destroy();
    this.#direct?.destroy();
    this.#socket.destroy();
  }
}

function recordOf(fields) {
  const record = {};
  for (const [written, value] of fieldPairs(fields)) {
    const name = written.toLowerCase();
    if (name === 'host' || (CONNECTION_FIELDS.has(name) && value !== 'trailers')) continue;
    record[name] = name in record ? [record[name], value].flat() : value;
  }
  return record;
}

function headersOf({ method, target, authority, fields }) {
  return { ':method': method, ':path': target, ':authority': authority, ...recordOf(fields) };
}

/** Fields without the status, with names as they are usually written. */
function spelled(raw) {
  const spell = (name) =>
    name === 'etag' ? 'ETag' : name.replace(/\b[a-z]/g, (letter) => letter.toUpperCase());
  return fieldPairs(raw).flatMap(([name, value]) =>
    name === ':status' ? [] : [spell(name), value],
  );
}
