import { describe, expect, test } from 'vitest';
import {
  ACK,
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
  PREFACE,
  ping,
  post,
  setting,
  trailers,
  uint,
  widen,
} from '../../support/frames.js';
import { Probe } from './events.js';

/** Feeds `text` whole and byte by byte, which must come to the same. */
function run(text, limits) {
  const whole = new Probe(limits).feed(text);
  if (text.length < 2000) expect(new Probe(limits).feed(...text).outcome).toEqual(whole.outcome);
  return whole;
}

const HEAD = block(GET);
const MAX = 2 ** 31 - 1;

test('padding, priorities, continuations and unknown frames leave a request as it is', () => {
  const head = block({ ...GET, ':method': 'PUT', ':path': '/a?b', a: '1' });
  const { requests, error } = run(
    HELLO +
      frame('PRIORITY', 0, 9, '\0\0\0\0\0') +
      frame('HEADERS', PADDED | 0x20, 2 ** 31 + 1, `\x02\0\0\0\0\x10${head.slice(0, 5)}\0\0`) +
      frame('CONTINUATION', 0, 1) +
      frame('CONTINUATION', END_HEADERS, 1, head.slice(5)) +
      frame(0xfa, 0xff, 1, 'unknown') +
      setting(0xfafa, 1) +
      data(1, '\x01hel\0', PADDED) +
      data(1, 'lo') +
      trailers(1, { sum: '5' }),
  );
  expect(error).toBeUndefined();
  expect(requests.get(1)).toMatchObject({
    version: '2.0',
    method: 'PUT',
    target: '/a?b',
    authority: 'test',
    fields: ['host', 'test', 'a', '1'],
    bodyLength: -1,
    body: 'hello',
    trailers: ['sum', '5'],
  });
});

test('SETTINGS and PING are answered, and their answers are not', () => {
  const { log } = run(HELLO + ping('abcdefgh') + ping('ignored!', ACK));
  expect(log.all('SETTINGS')).toMatchObject([{ text: `\0\x03${uint(4)}` }, { flags: ACK }]);
  expect(log.all('PING')).toMatchObject([{ flags: ACK, text: 'abcdefgh' }]);
});

test.each([
  ['a request of HTTP/1.1', 'GET / HTTP/1.1\r\n\r\n'],
  ['a request before SETTINGS', PREFACE + get(1)],
  ['an answer before SETTINGS', PREFACE + frame('SETTINGS', ACK, 0)],
])('%s is no way to begin', (_name, text) => {
  expect(run(text).error.reason).toBe('PROTOCOL_ERROR');
});

describe.each(
  Object.entries({
    PROTOCOL_ERROR: {
      'DATA on stream 0': data(0, 'x'),
      'HEADERS on stream 0': get(0),
      'PRIORITY on stream 0': frame('PRIORITY', 0, 0, '\0\0\0\0\0'),
      'RST_STREAM on stream 0': cancel(0),
      'SETTINGS on a stream': frame('SETTINGS', 0, 1),
      'PING on a stream': frame('PING', 0, 1, '12345678'),
      'GOAWAY on a stream': frame('GOAWAY', 0, 1, '\0'.repeat(8)),
      'an even id': get(2),
      'an id that goes back': get(5) + get(3),
      'an id that is used again': get(1) + cancel(1) + get(1),
      'DATA on an idle stream': data(1, 'x'),
      'RST_STREAM on an idle stream': get(3) + cancel(2),
      'WINDOW_UPDATE on an idle stream': widen(1, 1),
      'a push': get(1) + frame('PUSH_PROMISE', END_HEADERS, 1, uint(2) + HEAD),
      'CONTINUATION alone': get(1) + frame('CONTINUATION', END_HEADERS, 1),
      'a frame inside a block': frame('HEADERS', 0, 1, HEAD) + ping(),
      'an unknown frame inside a block': frame('HEADERS', 0, 1, HEAD) + frame(0xfa, 0, 1),
      'a block that changes stream': frame('HEADERS', 0, 1) + frame('CONTINUATION', 0, 3),
      'too much padding': post(1) + data(1, '\x02x', PADDED),
      'an empty update of the connection': widen(0, 0),
      'ENABLE_PUSH of 2': setting(2, 2),
      'a small MAX_FRAME_SIZE': setting(5, 16_383),
      'a large MAX_FRAME_SIZE': setting(5, 2 ** 24),
    },
    FRAME_SIZE_ERROR: {
      'a frame that is too large, at its header': data(1, 'x'.repeat(16_385)).slice(0, 9),
      'a short RST_STREAM': get(1) + frame('RST_STREAM', 0, 1, '\0\0\0'),
      'a short setting': frame('SETTINGS', 0, 0, '\0\0\0'),
      'an answer with settings': frame('SETTINGS', ACK, 0, '\0'.repeat(6)),
      'a short PING': ping('1234567'),
      'a short GOAWAY': frame('GOAWAY', 0, 0, uint(0)),
      'a long WINDOW_UPDATE': frame('WINDOW_UPDATE', 0, 0, uint(1, 5)),
      'no room for the length of padding': post(1) + data(1, '', PADDED),
      'no room for a priority': frame('HEADERS', 0x20, 1, '\0\0'),
    },
    FLOW_CONTROL_ERROR: {
      "the connection's window overflowing": widen(0, MAX),
      'too large an initial window': initialWindow(MAX + 1),
      'a setting that overflows a stream': get(1) + widen(1, MAX - 65_535) + initialWindow(65_536),
    },
    COMPRESSION_ERROR: Object.fromEntries(
      Object.entries({
        'the index 0': '\x80',
        'an index in no table': '\xbe',
        'a string that is cut short': '\x04\x05ab',
        'a missing value': '\x04',
        'an endless number': `\xff${'\x80'.repeat(9)}\x01`,
        'a table that is too large': '\x3f\xe2\x1f',
        'a resize after a field': '\x82\x20',
        'an entry that was evicted': `\x20${block({ a: '1' }, { kept: true })}\xbe`,
        'Huffman padding of zeros': '\x04\x81\x60',
        'a whole byte of Huffman padding': '\x04\x82\x63\xff',
        "Huffman's EOS": '\x04\x84\xff\xff\xff\xff',
      }).map(([name, text]) => [name, frame('HEADERS', END_HEADERS, 1, text)]),
    ),
  }),
)('the connection error %s', (reason, cases) => {
  test.each(Object.entries(cases))('%s', (_name, text) => {
    const { log, error } = run(HELLO + text);
    expect(log.frames.at(-1)).toMatchObject({ type: 'GOAWAY', reason, text: error.message });
  });
});

test.each([
  ['STREAM_CLOSED', 'DATA after the end', get(1) + data(1, 'x')],
  ['STREAM_CLOSED', 'HEADERS after the end', get(1) + trailers(1, { a: '1' })],
  ['STREAM_CLOSED', "DATA after the client's reset", post(1) + cancel(1) + data(1, 'x')],
  ['PROTOCOL_ERROR', 'an empty update', get(1) + widen(1, 0)],
  ['PROTOCOL_ERROR', 'trailers that do not end', post(1) + frame('HEADERS', END_HEADERS, 1)],
  ['PROTOCOL_ERROR', 'a pseudo-header in trailers', post(1) + trailers(1, { ':path': '/' })],
  ['PROTOCOL_ERROR', 'a line break in trailers', post(1) + trailers(1, { a: '1\r\nb: 2' })],
  ['PROTOCOL_ERROR', 'a long body', post(1, { 'content-length': 1 }) + data(1, 'xy')],
  ['PROTOCOL_ERROR', 'a short body', post(1, { 'content-length': 2 }) + data(1, 'x', END_STREAM)],
  ['PROTOCOL_ERROR', 'early trailers', post(1, { 'content-length': 2 }) + trailers(1, {})],
  ['FRAME_SIZE_ERROR', 'a short PRIORITY', get(1) + frame('PRIORITY', 0, 1, '\0')],
  ['FLOW_CONTROL_ERROR', 'an overflowing window', get(1) + widen(1, MAX)],
  ['FLOW_CONTROL_ERROR', 'a body past its window', post(1) + data(1, 'x'.repeat(16_384)).repeat(4)],
])('the stream error %s for %s spares the other streams', (reason, _name, text) => {
  const { log, requests, error } = run(HELLO + text + get(3));
  expect(log.all('RST_STREAM')).toMatchObject([{ id: 1, reason }]);
  expect(requests.get(1).body).not.toContain('y');
  expect([error, requests.get(3).complete]).toEqual([undefined, true]);
});

test('a stream past the limit is refused, and its block still counts for the table', () => {
  const kept = frame('HEADERS', END_HEADERS, 3, HEAD + block({ a: '1' }, { kept: true }));
  const later = frame('HEADERS', END_HEADERS, 5, `${HEAD}\xbe`);
  const text = HELLO + get(1) + kept + data(3, 'x') + trailers(3, {}) + cancel(1) + later;
  const { log, requests } = run(text, { streams: 1 });
  expect(log.all('RST_STREAM')).toMatchObject([{ id: 3, reason: 'REFUSED_STREAM' }]);
  expect(requests.get(5).fields).toEqual(['host', 'test', 'a', '1']);
});

test('a client that has not seen the limit yet is not held to it', () => {
  const { requests } = run(PREFACE + frame('SETTINGS', 0, 0) + get(1) + get(3), { streams: 1 });
  expect([...requests.keys()]).toEqual([1, 3]);
});

test('a GOAWAY serves the streams that were on their way, and refuses later ones', () => {
  const probe = new Probe().feed(HELLO + get(1));
  probe.endpoint.warn();
  const { log, requests } = probe.feed(get(3) + ping(probe.log.all('PING')[0].text, ACK) + get(5));
  expect(log.all('GOAWAY').map(({ lastId }) => lastId)).toEqual([MAX, 3]);
  expect([...requests.keys(), log.stream(5).ended]).toEqual([1, 3, 'REFUSED_STREAM']);
  expect(probe.feed(get(2)).log.frames.at(-1)).toMatchObject({ type: 'GOAWAY', lastId: 3 });
});
