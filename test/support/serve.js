import { EventEmitter, once } from 'node:events';
import { HTTPHandler, HTTPListener } from 'behttp';
import pino from 'pino';
import { beforeEach, inject, onTestFinished } from 'vitest';
import { open } from './wire.js';

export { gate } from './gate.js';

/** Whether this is the project in which requests reach the listener as HTTP/2: see bridge.js. */
export const OVER_HTTP2 = inject('http2') === true;
export const VERSION = OVER_HTTP2 ? '2.0' : '1.1';

let runningTest;
beforeEach((context) => {
  runningTest = context;
});

/** Call it first in a test that is about HTTP/1.1's own bytes or connections. */
export function http1Only() {
  if (OVER_HTTP2) runningTest.skip();
}

/** A pino logger whose records can be read and awaited. */
export function recordingLogger(level = 'info') {
  const records = [];
  const events = new EventEmitter();
  const write = (line) => {
    records.push(JSON.parse(line));
    events.emit('record');
  };
  /** Resolves to the first record, past or future, whose JSON matches `pattern`. */
  async function logged(pattern) {
    for (;;) {
      const found = records.find((record) => pattern.test(JSON.stringify(record)));
      if (found) return found;
      await once(events, 'record');
    }
  }
  return { logger: pino({ level }, { write }), records, logged };
}

/**
 * Runs `handler` on a free loopback port until the test ends: in this thread, unless `options`
 * asks for workers. A function stands for a handler's MessageReceived.
 */
export async function serve(handler, options = {}) {
  const { logger, records, logged } = recordingLogger();
  const address = options.path ? {} : { host: '127.0.0.1', port: 0 };
  const template = typeof handler === 'function' ? handlerOf(handler) : handler;
  const bridged = OVER_HTTP2 && !(options.path || options.tls || options.proxyProtocol);
  const defaults = { ...address, workers: 0, logger, http2: bridged };
  const listener = new HTTPListener(template, { ...defaults, ...options });
  onTestFinished(() => listener.Quit({ grace: 0 }));
  await listener.Run();
  const port = bridged
    ? await (await import('./bridge.js')).bridgeTo(listener.port)
    : listener.port;
  return {
    listener,
    port,
    url: `http://127.0.0.1:${port}`,
    records,
    logged,
    /** A raw connection. */
    open: () => open(options.path ?? port),
    /** One request on a connection of its own. */
    async ask(...request) {
      const client = await open(options.path ?? port);
      const reply = await client.ask(...request);
      client.socket.destroy();
      return reply;
    },
  };
}

export function handlerOf(messageReceived) {
  class Inline extends HTTPHandler {}
  Inline.prototype.MessageReceived = messageReceived;
  return new Inline();
}
