// `npm test` runs these too, with fewer inputs.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import http2 from 'node:http2';
import { Duplex } from 'node:stream';
import fc from 'fast-check';
import { fieldLines, requestLine } from '../../src/wire/http1/serialize.ts';
import { HpackDecoder } from '../../src/wire/http2/hpack/decoder.ts';
import { HpackEncoder } from '../../src/wire/http2/hpack/encoder.ts';
import {
  block,
  cancel,
  data,
  END_HEADERS,
  END_STREAM,
  frame,
  GET,
  get,
  HELLO,
  initialWindow,
  PADDED,
  ping,
  post,
  trailers,
  widen,
} from '../support/frames.js';
import { parse, requests, split } from '../wire/events.js';
import { Probe } from '../wire/http2/events.js';
import { bytesOf, cuts, damaged, soup } from './inputs.js';

const WORDS = [
  '\0',
  '\x01',
  '\x04',
  '\x08',
  '\x20',
  '\x40',
  '\x7f',
  '\x80',
  '\xbe',
  '\xff',
  '\r\n',
  ':',
  ' ',
  ping(),
  cancel(1),
  data(1, 'x'),
];
const ROOMY = { headBytes: 2 ** 20, headers: 1000, bodyBytes: 2 ** 30 };

const STREAMS = [
  (id) => get(id, { cookie: ['a=1', 'b=2'] }) + widen(id, 5),
  (id) => post(id, { 'content-length': 5 }) + data(id, 'hel') + data(id, 'lo', END_STREAM),
  (id) => post(id) + data(id, '\x02ab\0\0', PADDED) + trailers(id, { sum: '2' }),
  (id) => post(id) + ping() + initialWindow(id) + cancel(id),
  (id) =>
    frame('HEADERS', END_STREAM, id, block(GET, { kept: true })) +
    frame('CONTINUATION', END_HEADERS, id, '\x10\x01a\x83\x1c\x64\xff'),
];
const conversation = damaged(
  fc
    .array(fc.constantFrom(...STREAMS), { minLength: 1, maxLength: 5 })
    .map((list) => list.map((make, n) => make(2 * n + 1)).join('')),
  WORDS,
);

function sameHoweverSplit(text, places) {
  const all = HELLO + text;
  assert.deepEqual(new Probe().feed(...split(all, places)).outcome, new Probe().feed(all).outcome);
}

/** Whatever is accepted must reach an HTTP/1.1 server behind a proxy as that one request. */
function survivesHttp1(fields) {
  const request = new Probe().feed(HELLO + get(1, fields)).requests.get(1);
  if (request.refused) return;
  const text = `${requestLine(request.method, request.target)}${fieldLines(request.fields)}\r\n`;
  const { messages, error } = parse(requests(ROOMY), [text]);
  const essence = ({ method, target, fields, body }) => [method, target, fields, body];
  assert.deepEqual([error, ...messages.map(essence)], [undefined, essence(request)]);
}

const oddText = soup(['/', 'a', '0', 'test', ' ', '\t', '\r', '\n', ':', ',', 'chunked', 'GET'], 3);
const oddName = fc.constantFrom(
  ...Object.keys(GET),
  'host',
  'content-length',
  'transfer-encoding',
  'cookie',
  'te',
);

function decodesOrObjects(text) {
  try {
    const fields = new HpackDecoder(4096).decode(bytesOf(`x${text}\x82`), 1, text.length + 1);
    assert.deepEqual(fields, new HpackDecoder(4096).decode(bytesOf(text), 0, text.length));
  } catch (error) {
    if (!['COMPRESSION_ERROR', 'ENHANCE_YOUR_CALM'].includes(error.reason)) throw error;
  }
}

// Few names and values, so that they repeat, and long ones, so that entries are evicted.
// Runs of a short code make nghttp2 choose Huffman's, even around the rarest byte.
const rare = fc.stringMatching(/^[\t -~\x80-\xff]{0,6}$/);
const value = fc.oneof(
  fc.constantFrom('1', 'text/html', 'e'.repeat(700), 'o'.repeat(1500), 'i'.repeat(5000)),
  rare.map((text) => `e${text}${'e'.repeat(50)}`),
);
const fields = fc.array(fc.tuple(fc.constantFrom('a', 'x-b', 'vary', 'link', 'via'), value), {
  maxLength: 6,
});
/** Each step has a request's fields, its reply's, and perhaps a new size for the client's table. */
const steps = fc.array(
  fc.tuple(fields, fields, fc.option(fc.constantFrom(0, 100, 2000, 4096, 65_536), { freq: 2 })),
  { maxLength: 8 },
);

const grouped = (pairs) => pairs.toSorted(([one], [other]) => one.localeCompare(other));

function recordOf(pairs) {
  const record = {};
  for (const [name, text] of grouped(pairs)) record[name] = [...(record[name] ?? []), text];
  return record;
}

/** node:http2 as the client of an Endpoint, with no socket between them. */
async function agreesWithNode(exchanges) {
  const probe = new Probe(ROOMY);
  const socket = new Duplex({
    read() {},
    write(bytes, _encoding, done) {
      setImmediate(() => done(probe.feed(bytes).error));
    },
  });
  socket.push(bytesOf(frame('SETTINGS', 0, 0)));
  probe.log.push = (bytes) => socket.push(bytes);
  const session = http2.connect('http://test', { createConnection: () => socket });
  await once(session, 'connect');
  try {
    for (const [asked, answered, headerTableSize] of exchanges) {
      if (headerTableSize !== null)
        await new Promise((done) => session.settings({ headerTableSize }, done));
      const stream = session.request(recordOf(asked));
      const response = once(stream, 'response');
      while (!probe.requests.has(stream.id) && !stream.destroyed) await new Promise(setImmediate);
      assert.deepEqual(probe.requests.get(stream.id).fields, [
        'host',
        'test:80',
        ...grouped(asked).flat(),
      ]);
      probe.reply(stream.id, '', answered.flat()).feed();
      assert.deepEqual((await response)[2], [':status', '200', ...answered.flat()]);
    }
  } finally {
    session.on('error', () => {}).destroy();
  }
}

function survivesOurOwnCoders(exchanges) {
  const [encoder, decoder] = [new HpackEncoder(), new HpackDecoder(Infinity)];
  for (const [pairs, , size] of exchanges) {
    if (size !== null) for (const each of [size >> 1, size]) encoder.limitTable(each);
    const bytes = bytesOf(encoder.begin() + pairs.map((pair) => encoder.field(...pair)).join(''));
    const decoded = decoder.decode(bytes, 0, bytes.length);
    assert.deepEqual(
      decoded.map((field) => [field.name, field.value]),
      pairs,
    );
  }
}

export const properties = {
  frames: fc.property(conversation, cuts, sameHoweverSplit),
  'http2-heads': fc.property(
    fc.dictionary(fc.oneof(oddName, oddText), oddText, { maxKeys: 2 }),
    survivesHttp1,
  ),
  hpack: fc.property(
    soup([...WORDS, '\x3f', '\x83', '\x01a', block({ a: 'b' }, { kept: true })]),
    decodesOrObjects,
  ),
  'hpack-tables': fc.property(steps, survivesOurOwnCoders),
  'hpack-node': fc.asyncProperty(steps, agreesWithNode),
};
