import fc from 'fast-check';
import { expect, test } from 'vitest';
import { HpackEncoder } from '../../../src/wire/http2/hpack/encoder.ts';
import { properties } from '../../fuzz/http2.js';

test.each([
  ['however frames are split, they give the same events or error', 'frames', 500],
  ['a head that is accepted means the same in HTTP/1.1', 'http2-heads', 500],
  ['any block is decoded within its bounds, or is a compression error', 'hpack', 500],
  ['encoding and then decoding is the identity', 'hpack-tables', 200],
  ["HPACK agrees with node:http2's, in both directions", 'hpack-node', 100],
])('%s', (_name, property, numRuns) => fc.assert(properties[property], { seed: 20_262, numRuns }));

test('a field that repeats costs one byte, unless it is a secret', () => {
  const encoder = new HpackEncoder();
  const again = (name) => [1, 2].map(() => encoder.field(name, 'a=1'))[1];
  expect([again('vary'), again('set-cookie')]).toEqual(['\xbe', '\x1f\x28\x03a=1']);
});
