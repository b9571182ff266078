// Servers that are not behttp's, for testing the client. Each ends with its test.
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import { HTTPClient } from 'behttp';
import { onTestFinished } from 'vitest';

export { gate } from './gate.js';

/** A client that ignores this machine's proxy settings. */
export function newClient(options) {
  const client = new HTTPClient({ proxy: false, ...options });
  onTestFinished(() => client.Close());
  return client;
}

export async function listen(server, scheme = 'http') {
  const sockets = [];
  server.on('connection', (socket) => sockets.push(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  const { port } = server.address();
  return { server, sockets, port, url: `${scheme}://127.0.0.1:${port}` };
}

/** `handle` gets each request as it begins. With `tls` it is https. */
export function streamingServer(handle, tls) {
  return tls ? listen(https.createServer(tls, handle), 'https') : listen(http.createServer(handle));
}

/** `handle` gets each request when it is whole, with its `body`. `seen` lists them. */
export async function httpServer(handle = (_, response) => response.end('ok'), tls = undefined) {
  const seen = [];
  const site = await streamingServer(async (request, response) => {
    request.body = await buffer(request).catch(() => undefined);
    if (request.body === undefined) return;
    seen.push(request);
    handle(request, response);
  }, tls);
  return { ...site, seen };
}

/** Calls `handle(socket, head, count)` for each head. `count` is 1 for a connection's first. */
export async function rawServer(handle) {
  const heads = [];
  const server = net.createServer((socket) => {
    let text = '';
    let count = 0;
    socket.on('data', (bytes) => {
      const parts = (text + bytes.toString('latin1')).split('\r\n\r\n');
      text = parts.pop().slice(-10_000);
      for (const head of parts.filter((part) => / HTTP\/1\.1/.test(part))) {
        heads.push(head);
        handle(socket, head, ++count);
      }
    });
  });
  return { ...(await listen(server)), heads };
}

export function reply(body, headers = '') {
  return `HTTP/1.1 200 OK\r\n${headers}Content-Length: ${body.length}\r\n\r\n${body}`;
}

/** A URL at which nothing listens any more. */
export async function deadURL() {
  const { server, url } = await listen(net.createServer());
  await once(server.close(), 'close');
  return url;
}

export function closed(socket) {
  return socket.closed ? Promise.resolve() : new Promise((done) => socket.on('close', done));
}

/** What `promise` rejects with. */
export function failure(promise) {
  return promise.then(
    () => Promise.reject(new Error('It did not fail.')),
    (error) => error,
  );
}

export async function text(reply) {
  return (await reply).Text();
}
