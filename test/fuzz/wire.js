import assert from 'node:assert/strict';
import { createServer } from 'node:http';
import { isIP } from 'node:net';
import { Duplex } from 'node:stream';
import fc from 'fast-check';
import { parseProxyHeader } from '../../src/wire/proxy-protocol.ts';
import { parse, requests, responses, split } from '../wire/events.js';
import { bytesOf, cuts, damaged } from './inputs.js';

const ROOMY = { headBytes: 8192, headers: 100, bodyBytes: 2 ** 40 };
const WORDS = [
  ...[
    '\r',
    '\n',
    '\r\n',
    ' ',
    '\t',
    ':',
    ';',
    ',',
    '"',
    '=',
    '0',
    '5',
    'f',
    '-',
    '+',
    '\0',
    '\x0b',
    '\xa0',
  ],
  ...[
    'chunked',
    'identity',
    'Content-Length: 3\r\n',
    'Transfer-Encoding: chunked\r\n',
    '0\r\n\r\n',
  ],
];
const BODIES = [
  '\r\n',
  'Content-Length: 5\r\n\r\nhello',
  'Content-Length: 27\r\n\r\nGET / HTTP/1.1\r\nHost: h\r\n\r\n',
  'Transfer-Encoding: chunked\r\n\r\n5\r\nhello\r\n0\r\n\r\n',
  'Transfer-Encoding: chunked\r\n\r\n2;a="b"\r\n\r\n\r\n1\r\n0\r\n0\r\nT: 1\r\n\r\n',
];

function stream(...starts) {
  const message = fc.tuple(fc.constantFrom(...starts), fc.constantFrom(...BODIES));
  return damaged(
    fc.array(message, { minLength: 1, maxLength: 3 }).map((list) => list.flat().join('')),
    WORDS,
  );
}

const requestStream = stream(
  'POST /a?b HTTP/1.1\r\nHost: h\r\n',
  'PUT http://h/ HTTP/1.1\r\nHost: h:1\r\nA: b\r\n',
);

function sameHoweverSplit(parser) {
  return (text, places) =>
    assert.deepEqual(parse(parser(), split(text, places)), parse(parser(), [text]));
}

/** The whole requests that node:http finds, and whether it then objected. */
async function secondOpinion(text) {
  const found = [];
  let objected = false;
  const server = createServer({ requireHostHeader: false }, (req) => {
    const message = { req, body: '' };
    found.push(message);
    req.on('data', (piece) => (message.body += piece.toString('latin1'))).on('error', () => {});
  });
  server.on('clientError', () => (objected = true));
  const socket = new Duplex({ read() {}, write: (_piece, _encoding, done) => done() });
  server.emit('connection', socket);
  socket.push(bytesOf(text));
  await new Promise(setImmediate);
  const whole = found
    .filter(({ req }) => req.complete)
    .map(({ req, body }) => [req.method, req.url, body]);
  socket.destroy();
  return { whole, objected };
}

/** Either parser may be the stricter. What must never happen is that both accept, differently. */
async function agreesOnFraming(text) {
  const { messages, error } = parse(requests(ROOMY), [text]);
  const ours = messages
    .filter(({ trailers }) => trailers)
    .map(({ method, target, body }) => [method, target, body]);
  const { whole, objected } = await secondOpinion(text);
  const shared = Math.min(ours.length, whole.length);
  assert.deepEqual(ours.slice(0, shared), whole.slice(0, shared));
  if (!error && !objected) assert.equal(ours.length, whole.length);
}

const proxyHeader = damaged(
  fc.constantFrom(
    'PROXY TCP4 192.0.2.1 192.0.2.2 4000 443\r\nGET',
    'PROXY TCP6 2001:db8::1 ::1 1 2\r\n',
    `\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c${'\x01'.repeat(14)}`,
    `\r\n\r\n\0\r\nQUIT\n\x21\x21\0\x24${'\x02'.repeat(40)}`,
  ),
  [' ', '\r\n', '\0', '\x21', '\xff', '9', ':', '.', 'UNKNOWN'],
);

/** Once a prefix has a verdict, more bytes must not change it. */
function proxyVerdictIsFinal(text, place) {
  const verdictOn = (part) => {
    try {
      return parseProxyHeader(bytesOf(part));
    } catch (error) {
      assert.equal(error.code, 'BEHTTP_MALFORMED_MESSAGE');
      return 'malformed';
    }
  };
  const [early, final] = [verdictOn(text.slice(0, place)), verdictOn(text)];
  if (early !== null) assert.deepEqual(early, final);
  if (final?.client) assert.ok(isIP(final.client.remoteAddress) && final.length <= text.length);
}

export const properties = {
  requests: fc.property(requestStream, cuts, sameHoweverSplit(requests)),
  responses: fc.property(
    stream('HTTP/1.1 200 OK\r\n', 'HTTP/1.0 304\r\n'),
    cuts,
    sameHoweverSplit(responses),
  ),
  framing: fc.asyncProperty(requestStream, agreesOnFraming),
  proxy: fc.property(proxyHeader, fc.nat(60), proxyVerdictIsFinal),
};
