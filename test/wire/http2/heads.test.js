import { expect, test } from 'vitest';
import {
  block,
  data,
  END_HEADERS,
  END_STREAM,
  frame,
  GET,
  get,
  HELLO,
  post,
  trailers,
} from '../../support/frames.js';
import { Probe } from './events.js';

const run = (text, limits) => new Probe(limits).feed(HELLO + text);
const CONNECT = { ':method': 'CONNECT', ':scheme': undefined, ':path': undefined };
const numbered = (count) => Array.from({ length: count }, (_, n) => `c${n}=1`);

test.each([
  [{ cookie: numbered(20) }, { fields: ['host', 'test', 'cookie', numbered(20).join('; ')] }],
  [
    { ':authority': undefined, host: 'h:1' },
    { authority: 'h:1', fields: ['host', 'h:1'] },
  ],
  [{ host: 'TEST:80' }, { fields: ['host', 'test'] }],
  [
    { te: 'trailers', a: ['', '\xa0'] },
    { fields: ['host', 'test', 'te', 'trailers', 'a', '', 'a', '\xa0'] },
  ],
  [{ ':method': 'OPTIONS', ':path': '*' }, { resource: '*' }],
  [
    { ...CONNECT, ':authority': 'h:1' },
    { target: 'h:1', resource: '' },
  ],
  [{ expect: '100-continue' }, { bodyLength: 0, expectsContinue: false }],
])('the head with %j is read', (fields, expected) => {
  expect(run(get(1, fields)).requests.get(1)).toMatchObject(expected);
});

test.each([
  { ':method': undefined },
  { ':scheme': undefined },
  { ':path': undefined },
  { ':authority': undefined },
  { ':path': ['/', '/'] },
  { ':path': '' },
  { ':path': '*' },
  { ':path': 'http://other/' },
  { ':path': '/ HTTP/1.1' },
  { ':path': '/#a' },
  { ':method': 'GET /other' },
  { ':scheme': 'http://other/?' },
  { ':status': '200' },
  { ':protocol': 'websocket' },
  { host: 'other' },
  { host: ['test', 'test'] },
  { ...CONNECT },
  { ':method': 'CONNECT', ':authority': 'h:1' },
  { Upper: '1' },
  { 'a b': '1' },
  { 'a:b': '1' },
  { '': '1' },
  { a: '1\r\nb: 2' },
  { a: '1\n' },
  { a: '\0' },
  { a: ' 1' },
  { a: '1\t' },
  { connection: 'close' },
  { 'keep-alive': '1' },
  { 'proxy-connection': 'close' },
  { 'transfer-encoding': 'chunked' },
  { upgrade: 'websocket' },
  { te: 'gzip' },
  { 'content-length': '1' },
])('the head with %j is malformed: it gets a 400, and a reset', (fields) => {
  const { log, requests } = run(get(1, fields) + get(3));
  expect(log.stream(1)).toMatchObject({ status: 400, ended: 'PROTOCOL_ERROR' });
  expect(requests.get(3).method).toBe('GET');
});

test('a pseudo-header after another field is malformed', () => {
  const { log } = run(frame('HEADERS', END_HEADERS, 1, block({ a: '1', ...GET })));
  expect(log.stream(1).ended).toBe('PROTOCOL_ERROR');
});

test('a bad field is as bad when it comes from the table', () => {
  const head = (id, rest) => frame('HEADERS', END_HEADERS | END_STREAM, id, block(GET) + rest);
  const { log } = run(head(1, block({ a: '\n' }, { kept: true })) + head(3, '\xbe'));
  expect(log.stream(3).ended).toBe('PROTOCOL_ERROR');
});

test.each([
  [400, 'not a host', { ':authority': 'user@test' }],
  [400, 'one whole number', { 'content-length': ['1', '2'] }],
  [400, 'one whole number', { 'content-length': '-1' }],
  [414, 'limits.headBytes', { ':path': `/${'a'.repeat(1000)}` }],
  [417, 'expectation', { expect: 'more' }],
  [431, 'limits.headBytes', { a: 'a'.repeat(1000) }],
  [431, 'limits.headers', { a: numbered(10) }],
])('%i, %s, is a whole reply, and the body is dropped', (status, message, fields) => {
  const { log, requests } = run(post(1, fields) + data(1, 'dropped'));
  expect(requests.get(1).message).toContain(message);
  expect(log.stream(1)).toMatchObject({ status, ended: true });
  expect(log.all('RST_STREAM')).toEqual([]);
});

test('a body or trailers past a limit are refused, and the stream stays open for the reply', () => {
  const text = post(1) + data(1, 'ab') + data(1, 'cd') + post(3) + trailers(3, { a: numbered(11) });
  const { requests, log } = run(text, { bodyBytes: 3 });
  expect(requests.get(1)).toMatchObject({ body: 'ab', refused: 413 });
  expect(requests.get(3)).toMatchObject({ complete: false, refused: 431 });
  expect(log.all('RST_STREAM')).toEqual([]);
});
