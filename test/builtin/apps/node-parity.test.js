// The same app and the same requests, under node:http and hosted. Both must see and say the same.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { HTTPListener, NodeHandler } from 'behttp';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { recordingLogger } from '../../support/serve.js';
import { open, request } from '../../support/wire.js';

const module = new URL('../../fixtures/apps/plain-server.js', import.meta.url);
const UNDER_NODE = `import(${JSON.stringify(module)}).then(({ default: server }) =>
  server.listen(0, '127.0.0.1', () =>
    require('node:worker_threads').parentPort.postMessage(server.address().port)))`;

let worker;
let listener;
let nodePort;

beforeAll(async () => {
  worker = new Worker(UNDER_NODE, { eval: true });
  const options = { host: '127.0.0.1', port: 0, workers: 1, logger: recordingLogger().logger };
  listener = new HTTPListener(new NodeHandler({ module }), options);
  [[nodePort]] = await Promise.all([once(worker, 'message'), listener.Run()]);
});

afterAll(() => Promise.all([worker.terminate(), listener.Quit({ grace: 0 })]));

/** A reply without what is the host's to say: the time, and how long it keeps a connection. */
function essence({ status, headers, bytes }) {
  const { date, connection, 'keep-alive': keepAlive, ...others } = headers;
  return {
    status,
    headers: others,
    date: date?.endsWith('GMT') || date,
    keepAlive: keepAlive?.startsWith('timeout=') ? undefined : keepAlive,
    closes: connection === 'close',
    body: bytes.toString('latin1'),
  };
}

async function outcome(port, converse) {
  const said = await converse(await open(port));
  const replies = [said].flat().map((each) => (each?.status ? essence(each) : each));
  return { replies, seen: JSON.parse((await (await open(port)).ask('/seen')).text) };
}

/** Returns the outcome, once it has proved the same. */
async function compare(converse) {
  const expected = await outcome(nodePort, converse);
  expect(await outcome(listener.port, converse)).toEqual(expected);
  return expected;
}

test.each([
  ...['text', 'untyped', 'bytes', 'latin1', 'base64', 'empty', 'large', 'accented'],
  ...['accentedBytes', 'headLike', 'repeated', 'declared', 'keepAlive', 'chunked', 'notModified'],
  ...['reused', 'corked', 'noContent', 'events', 'drain', 'slow', 'count'],
])('the response /%s, twice on a connection', (route) =>
  compare(async (client) => [await client.ask(`/${route}`), await client.ask(`/${route}`)]),
);

test("req, its socket, the server's options and a tracer's context", async () => {
  const headers = { Authorization: 'a', authorization: 'b', Name: 'a\xa0' };
  const { seen } = await compare((client) =>
    client.send(Buffer.from(request('/request', headers), 'latin1')).reply(),
  );
  expect(seen[0]).toContain('"authorization":"a, b","name":"a\xa0"');
  expect(seen[1]).toBe('true true in request');
  expect(seen.at(-1)).toMatch(/tagged$/);
});

test.each(['reason', 'reasonWhole'])('the reason phrase of /%s', (route) =>
  compare(async (client) => {
    await client.ask(`/${route}`);
    return client.received.split('\r\n')[0];
  }),
);

test('the diagnostics channels', async () => {
  const { seen } = await compare((client) => client.ask('/events'));
  expect(seen).toContain('request.start request,response,socket,server');
  expect(seen).toContain('response.finish request,response,socket,server');
});

test('interim replies', async () => {
  const { replies } = await compare(async (client) => {
    const replies = [await client.ask('/interim')];
    while (replies.at(-1).status < 200) replies.push(await client.reply());
    return replies;
  });
  expect(replies.map(({ status }) => status)).toEqual([100, 102, 103, 200]);
});

test('checkContinue refuses a body, or asks for it once', async () => {
  const expecting = (length) => ({ Expect: '100-continue', 'Content-Length': length });
  const refused = await compare((client) => client.ask('POST /read', expecting(9)));
  expect(refused.replies).toMatchObject([{ status: 413, closes: true }]);
  const taken = await compare(async (client) => [
    await client.ask('POST /read', expecting(2)),
    await client.send('ok').reply(),
  ]);
  expect(taken.replies).toMatchObject([{ status: 100 }, { body: 'ok' }]);
});

test('a body with trailers', () =>
  compare((client) =>
    client
      .send(request('POST /read', { 'Transfer-Encoding': 'chunked' }))
      .send('1\r\nx\r\n0\r\nSum: 7\r\n\r\n')
      .reply(),
  ));

test('a body completes though nobody reads it', () =>
  compare((client) => client.ask('POST /unread', {}, 'body')));

test('a body that the app has not waited for ends only when it is whole', async () => {
  const { seen } = await compare(async (client) => {
    const reply = await client.send(`${request('POST /early', { 'Content-Length': 4 })}ab`).reply();
    // Each round trip gives the app a turn.
    const other = await open(client.socket.remotePort);
    for (let turn = 0; turn < 3; turn++) await other.ask('/count');
    return [reply, await client.send('cd').ask('/empty')];
  });
  expect(seen).toEqual(['answered false false', 'end true']);
});

test('a client that leaves in the middle of its body', async () => {
  const { seen } = await compare(async (client) => {
    await client.send(`${request('POST /left', { 'Content-Length': 4 })}ab`).until('waiting');
    client.socket.resetAndDestroy();
  });
  expect(seen).toContain('req error ECONNRESET');
});

test('a timeout during the body', () =>
  compare((client) => client.ask('POST /slow', { 'Content-Length': 4 })));

test('maxRequestsPerSocket', async () => {
  const { replies } = await compare(async (client) => {
    client.send(request('/text').repeat(3));
    return [await client.reply(), await client.reply(), await client.reply()];
  });
  expect(replies.map(({ closes }) => closes)).toEqual([false, false, true]);
});

test.each([
  ['a head past maxHeaderSize', '/text', { Long: 'x'.repeat(1000) }, 431],
  ['a head within it', '/text', { Long: 'x'.repeat(950) }, 200],
  ['a method in lower case', 'delete /text', {}, 400],
])('%s', async (_, line, headers, status) => {
  const { replies } = await compare(async (client) => (await client.ask(line, headers)).status);
  expect(replies).toEqual([status]);
});

test.each([
  ['/ws', { Connection: 'upgrade', Upgrade: 'websocket' }],
  ['/request', { Connection: 'upgrade', Upgrade: 'websocket' }],
  ['/text', { Connection: 'upgrade' }],
  ['CONNECT a.test:443', {}],
])('the takeover of %s', (line, headers) => compare((client) => client.ask(line, headers)));

test('a response printed on the socket', async () => {
  const { replies } = await compare(async (client) => (await client.ask('/printed')).text);
  expect(replies).toEqual(['to the end']);
});

test('closeIdleConnections spares a request, and closeAllConnections cuts it', async () => {
  const { replies } = await compare((client) => client.ask('/closeAll').catch(() => 'cut'));
  expect(replies).toEqual(['cut']);
});
