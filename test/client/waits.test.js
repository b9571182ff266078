// A signal, Close and the timeout reach every wait.
import { readdirSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { HTTPClientResponse } from 'behttp';
import { describe, expect, test } from 'vitest';
import { scratch } from '../support/scratch.js';
import {
  closed,
  failure,
  gate,
  httpServer,
  listen,
  newClient,
  streamingServer,
} from '../support/servers.js';

/** An FTP server that falls silent at `stage`, and then calls `onStall`. */
async function stallingFTP(stage, onStall) {
  const data = await listen(
    net.createServer((socket) => stage === 'in the file' && socket.write('# part\n')),
  );
  const answers = {
    USER: '230 In',
    FEAT: '500 No',
    SIZE: '500 No',
    EPSV: `229 At (|||${data.port}|)`,
    RETR: '150 Here',
  };
  const serve = (socket) => {
    if (stage === 'at the greeting') return onStall();
    socket.write('220 Hello\r\n');
    createInterface(socket)
      .on('error', () => {})
      .on('line', (line) => {
        socket.write(`${answers[line.slice(0, 4)] ?? '200 Fine'}\r\n`);
        // Nothing shows when the client has read the first piece, and it must end in either case.
        if (line.startsWith('RETR')) setTimeout(onStall, stage === 'in the file' ? 100 : 0);
      });
  };
  const { port, sockets } = await listen(net.createServer(serve));
  return { url: `ftp://127.0.0.1:${port}/file`, sockets };
}

const STAGES = ['at the greeting', 'before the file', 'in the file'];

describe.each([
  ['a signal', (_, controller) => controller.abort()],
  ['Close', (client) => client.Close()],
])('%s ends', (_, end) => {
  /** `hang` never settles. Once it has been called, the client is ended. */
  function setUp() {
    const controller = new AbortController();
    const client = newClient({ signal: controller.signal, timeout: Infinity });
    const stop = () => end(client, controller);
    const hang = () => {
      setImmediate(stop);
      return gate();
    };
    return { client, stop, hang };
  }

  test.each([
    ['a BEFORE filter', (hang) => ({ before: [hang] })],
    ['an AFTER filter', (hang) => ({ after: [hang] })],
    ['a question for credentials', (hang) => ({ credentials: hang })],
    ['an errorStream', (hang) => ({ errorStream: new Writable({ write: () => void hang() }) })],
    ['a cookie jar', (hang) => ({ cookies: { getCookieString: hang, setCookie() {} } })],
  ])('%s', async (_, options) => {
    const { url } = await httpServer((_, out) =>
      out.writeHead(401, { 'WWW-Authenticate': 'Basic' }).end('no'),
    );
    const { client, hang } = setUp();
    expect((await failure(client.Load(url, options(hang)))).code).toBe('BEHTTP_ABORTED');
  });

  test('the pause before a retry', async () => {
    const { url } = await httpServer((_, out) => out.writeHead(503).end('busy'));
    const { client, hang } = setUp();
    const options = { retries: 1, retryDelay: 1e6, onProgress: () => void hang() };
    expect((await failure(client.Load(url, options))).code).toBe('BEHTTP_ABORTED');
  });

  test("the saving of a filter's own body", async () => {
    const { client, hang } = setUp();
    const body = { [Symbol.asyncIterator]: () => ({ next: hang }) };
    const before = [() => new HTTPClientResponse(200, body)];
    const folder = scratch();
    const error = await failure(client.LoadToFile('http://a.test', join(folder, 'a'), { before }));
    expect([error.code, readdirSync(folder)]).toEqual(['BEHTTP_ABORTED', []]);
  });

  test.each(STAGES)('LoadRules from an FTP server that stalls %s', async (stage) => {
    const { client, hang } = setUp();
    const { url, sockets } = await stallingFTP(stage, hang);
    expect((await failure(client.LoadRules(url))).code).toBe('BEHTTP_ABORTED');
    await closed(sockets[0].resume());
  });

  test('PutDocument from an FTP server that stalls in the file', async () => {
    const { client, stop } = setUp();
    const source = await stallingFTP('in the file', () => {});
    const { url } = await streamingServer((request) => request.once('data', stop));
    expect((await failure(client.PutDocument(source.url, url))).code).toBe('BEHTTP_ABORTED');
    await closed(source.sockets[0]);
  });
});

test.each(STAGES)('the timeout ends an FTP transfer that stalls %s', async (stage) => {
  const { url } = await stallingFTP(stage, () => {});
  const error = await failure(newClient().LoadRules(url, { timeout: 200 }));
  expect([error.code, error.message]).toEqual([
    'BEHTTP_SOURCE_FAILED',
    expect.stringMatching(/timeout/i),
  ]);
});
