import { EventEmitter, once } from 'node:events';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';
import { fieldRecord } from '../../src/wire/fields.ts';
import { ResponseParser } from '../../src/wire/http1/response-parser.ts';

const NO_LIMITS = { headBytes: Infinity, headers: Infinity, bodyBytes: Infinity };

/** The text of a request. `line` is a target, or a method and a target; it is sent as it is. */
export function request(line = '/', headers = {}, body = undefined) {
  const length = body === undefined ? {} : { 'Content-Length': Buffer.byteLength(body) };
  const fields = Object.entries({ Host: 'test', ...length, ...headers });
  const lines = fields.map(([name, value]) => `${name}: ${value}\r\n`).join('');
  const head = `${line.includes(' ') ? line : `GET ${line}`} HTTP/1.1\r\n${lines}\r\n`;
  return body instanceof Uint8Array
    ? Buffer.concat([Buffer.from(head), body])
    : head + (body ?? '');
}

/** Connects to a loopback port or a Unix socket. It is closed when the test ends. */
export async function open(place) {
  const address = typeof place === 'number' ? { host: '127.0.0.1', port: place } : { path: place };
  const socket = connect({ ...address, noDelay: true, allowHalfOpen: true });
  const client = new RawClient(socket);
  await once(socket, 'connect');
  return client;
}

/** A client that sends exactly what it is told to, and shows exactly what came. */
export class RawClient {
  /** All that has arrived, as Latin-1. */
  received = '';
  error;
  #parser = new ResponseParser(NO_LIMITS);
  #events = new EventEmitter();
  #over = false;

  constructor(socket) {
    this.socket = socket;
    onTestFinished(() => socket.destroy());
    socket.on('data', (bytes) => {
      this.received += bytes.toString('latin1');
      this.#parser.push(bytes);
      this.#events.emit('change');
    });
    socket.on('error', (error) => {
      this.error = error;
    });
    /** Resolves to `received` once the server has ended or reset the connection. */
    this.ended = new Promise((resolve) => {
      const end = () => {
        this.#over = true;
        this.#events.emit('change');
        resolve(this.received);
      };
      socket.on('end', end).on('close', end);
    });
  }

  send(data) {
    this.socket.write(data);
    return this;
  }

  /** Sends `request(line, headers, body)` and reads its reply. */
  ask(line = '/', headers = {}, body = undefined) {
    return this.send(request(line, headers, body)).reply(
      line.includes(' ') ? line.split(' ')[0] : 'GET',
    );
  }

  /** The next reply, interim ones included. It rejects if the reply is missing or cut short. */
  async reply(method = 'GET') {
    const parser = this.#parser;
    parser.method = method;
    let head;
    while (!(head = parser.readHead())) await this.#more();
    const pieces = [];
    while (parser.inBody) {
      const piece = parser.readBody();
      if (piece) pieces.push(piece);
      else if (this.#over && !this.error) parser.finish();
      else if (parser.inBody) await this.#more();
    }
    const bytes = Buffer.concat(pieces);
    const { status, fields } = head;
    return { status, fields, headers: fieldRecord(fields), bytes, text: bytes.toString() };
  }

  /** Resolves once `text` has arrived. */
  async until(text) {
    while (!this.received.includes(text)) await this.#more();
  }

  async #more() {
    if (this.#over)
      throw new Error(`The connection ended after ${JSON.stringify(this.received.slice(-200))}`);
    await once(this.#events, 'change');
  }
}
