import { describe, expect, test } from 'vitest';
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
  setting,
  widen,
} from '../../support/frames.js';
import { Probe } from './events.js';

const FULL = 'x'.repeat(16_384);
const times = (count, make) => Array.from({ length: count }, (_, n) => make(2 * n + 1)).join('');

describe('sending', () => {
  test("a reply keeps to its stream's window, as updates and settings move it", () => {
    const probe = new Probe().feed(HELLO + initialWindow(3) + get(1)).reply(1, 'abcdefghij');
    const after = (text) => probe.feed(text).log.stream(1).text;
    expect(after('')).toBe('abc');
    expect(after(initialWindow(1) + widen(1, 2))).toBe('abc');
    expect(after(widen(1, 1))).toBe('abcd');
    expect(after(initialWindow(3))).toBe('abcdef');
    expect(after(widen(1, 99))).toBe('abcdefghij');
    expect(probe.requests.get(1).closed).toBe(true);
  });

  test("streams take turns at the connection's window, and heads do not wait for it", () => {
    const probe = new Probe().feed(HELLO + initialWindow(2 ** 20) + times(4, get));
    for (const id of [1, 3, 5]) probe.reply(id, Buffer.from(FULL.repeat(9)));
    probe.feed().reply(7).feed();
    expect(probe.log.stream(7).ended).toBe(true);
    for (let count = 0; count < 4; count++) probe.feed(widen(0, FULL.length));
    expect(probe.log.all('DATA').map(({ id }) => id)).toEqual([1, 3, 5, 1, 3, 5, 1, 3]);
  });

  test("a stream whose window is shut leaves the connection's to the others", () => {
    const probe = new Probe().feed(HELLO + initialWindow(0) + get(1) + get(3) + widen(3, 2));
    const { log } = probe.reply(1, FULL).reply(3, 'hi').feed();
    expect([log.stream(1).text, log.stream(3).text]).toEqual(['', 'hi']);
  });

  test('fields are sent in lower case, trimmed, and without those of a connection', () => {
    const fields = ['X-Big', FULL.repeat(2), 'A', ' 1\t', 'Keep-Alive', '1', 'Upgrade', 'h2c'];
    const { log } = new Probe()
      .feed(HELLO + get(1))
      .reply(1, '', fields)
      .feed();
    expect(log.stream(1).headers).toEqual({ ':status': '200', 'x-big': FULL.repeat(2), a: '1' });
    expect(log.all('CONTINUATION')).toHaveLength(2);
  });
});

describe('receiving', () => {
  const granted = ({ log }, id) =>
    log.all('WINDOW_UPDATE', id).reduce((sum, { increment }) => sum + increment, 0);

  test("a stream's window opens only on demand, and the connection's as bytes arrive", () => {
    const probe = new Probe({ streams: 200 }).feed(HELLO);
    const before = granted(probe, 0);
    probe.feed(times(200, (id) => post(id) + data(id, FULL).repeat(3)));
    expect([granted(probe, 1), granted(probe, 0) > before]).toEqual([0, true]);
    for (const state of probe.states.values()) probe.endpoint.windows.demand(state);
    const windows = [...probe.states.keys()].map((id) => 16_383 + granted(probe, id));
    expect(windows).toEqual([...Array(8).fill(2 ** 20), ...Array(192).fill(65_535)]);
  });

  test('padding alone cannot shut a window', () => {
    const padding = data(1, `\xff${'\0'.repeat(255)}`, PADDED);
    const { requests } = new Probe().feed(HELLO + post(1) + padding.repeat(300) + data(1, 'x'));
    expect(requests.get(1).body).toBe('x');
  });
});

describe('a flood ends in GOAWAY', () => {
  const bomb = block({ a: 'a'.repeat(3000) }, { kept: true }) + '\xbe'.repeat(30);

  test.each([
    ['streams that are cancelled', times(1001, (id) => get(id) + cancel(id))],
    ['streams that the server must reset', times(1001, (id) => get(id) + widen(id, 0))],
    ['streams past the limit', times(1005, get)],
    ['malformed requests', times(1001, (id) => get(id, { A: '1' }))],
    ['DATA on a closed stream', get(1) + cancel(1) + data(1, 'x').repeat(1000)],
    ['empty CONTINUATION', frame('HEADERS', 0, 1) + frame('CONTINUATION', 0, 1).repeat(64)],
    ['full CONTINUATION', frame('HEADERS', 0, 1) + frame('CONTINUATION', 0, 1, FULL).repeat(4)],
    [
      'a small block that decodes to a huge one',
      frame('HEADERS', END_HEADERS, 1, block(GET) + bomb),
    ],
    ['PING', ping().repeat(1000)],
    ['SETTINGS', setting(1, 0).repeat(500)],
    ['settings in one frame', frame('SETTINGS', 0, 0, '\0\x04\0\0\0\0'.repeat(1000))],
    ['PRIORITY', frame('PRIORITY', 0, 1, '\0\0\0\0\0').repeat(1000)],
    ['unknown frames', frame(0xfa, 0, 0).repeat(1000)],
    ['empty DATA', post(1) + data(1, '').repeat(1000)],
    ['window updates', widen(0, 1).repeat(1001)],
  ])('%s', (_name, text) => {
    const { log, error } = new Probe().feed(HELLO + text);
    expect(log.frames.at(-1)).toMatchObject({ type: 'GOAWAY', reason: 'ENHANCE_YOUR_CALM' });
    expect(error.code).toBe('BEHTTP_FLOOD');
  });

  /** How many times `step` can be taken, up to 3000. */
  function lasts(probe, step) {
    let count = 0;
    while (count < 3000 && !probe.error) step(2 * count++ + 1);
    return count;
  }

  test('a reply that is drawn out byte by byte', () => {
    const probe = new Probe().feed(HELLO + initialWindow(0) + get(1)).reply(1, FULL);
    expect(lasts(probe, () => probe.feed(widen(1, 1)))).toBe(1001);
  });

  test('streams that are cancelled just after their replies', () => {
    const probe = new Probe().feed(HELLO);
    expect(lasts(probe, (id) => probe.feed(get(id)).reply(id).feed().feed(cancel(id)))).toBe(2000);
  });

  test('but not a client that pings, reorders and updates with each request', () => {
    const probe = new Probe().feed(HELLO);
    const chatter = (id) =>
      ping() + frame('PRIORITY', 0, id, '\0\0\0\0\0') + widen(id, 1) + widen(0, 1);
    const step = (id) =>
      probe
        .feed(post(id) + data(id, '', END_STREAM))
        .reply(id, 'x')
        .feed(chatter(id));
    expect(lasts(probe, step)).toBe(3000);
  });

  test('nor one that cancels no faster than time passes', () => {
    const probe = new Probe().feed(HELLO);
    expect(lasts(probe, (id) => probe.feed(get(id) + cancel(id)).endpoint.guard.elapse(20))).toBe(
      3000,
    );
  });
});
