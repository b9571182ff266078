import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  chunkStart,
  fieldLine,
  fieldLines,
  lastChunk,
  requestLine,
  statusLine,
} from '../../src/wire/http1/serialize.ts';
import { parse, requests, responses, split } from './events.js';

const RUNS = { seed: 20_261, numRuns: 1000 };
const ROOMY = { headBytes: 65_536, headers: 200, bodyBytes: 65_536 };

const latin1 = fc
  .uint8Array({ maxLength: 60 })
  .map((bytes) => Buffer.from(bytes).toString('latin1'));
const token = fc.stringMatching(/^[!#$%&'*+.^_`|~0-9A-Za-z-]{1,9}$/);
const value = fc.stringMatching(/^(?:[!-~\x80-\xff](?:[\t -~]{0,9}[!-~\x80-\xff])?)?$/);
const fields = fc
  .array(
    fc.tuple(
      token.map((name) => `X${name}`),
      value,
    ),
    { maxLength: 4 },
  )
  .map((pairs) => pairs.flat());
const cuts = fc.array(fc.nat(), { maxLength: 12 });

const content = fc.record({
  fields,
  pieces: fc.array(latin1.filter(Boolean), { maxLength: 3 }),
  trailers: fc.option(fields),
});

/** `{ text, expected }`. With trailers, even none, the body goes in chunks. */
function message(line, start, { fields: own, pieces, trailers }) {
  const body = pieces.join('');
  const framing = trailers
    ? ['Transfer-Encoding', 'chunked']
    : ['Content-Length', `${body.length}`];
  const all = ['Host', 'h', ...own, ...framing];
  const chunks = pieces.map((piece) => `${chunkStart(piece.length)}${piece}\r\n`).join('');
  return {
    text: `${line}${fieldLines(all)}\r\n${trailers ? chunks + lastChunk(trailers) : body}`,
    expected: { ...start, fields: all, body, trailers: trailers ?? [] },
  };
}

const request = fc
  .tuple(token, fc.stringMatching(/^\/[!"$-~]{0,20}$/), content)
  .map(([method, target, rest]) => message(requestLine(method, target), { method, target }, rest));
const response = fc
  .tuple(fc.integer({ min: 305, max: 999 }), content)
  .map(([status, rest]) => message(statusLine(status), { status }, rest));

function damaged(messages) {
  const edit = fc.tuple(
    fc.nat(),
    fc.nat(3),
    fc.oneof(latin1, fc.constantFrom('', '\r', '\n', '\r\n', ' ', ':', '0')),
  );
  const apply = (text, [at, length, insert]) =>
    text.slice(0, at % text.length) + insert + text.slice((at % text.length) + length);
  return fc
    .tuple(fc.array(messages, { minLength: 1, maxLength: 3 }), fc.array(edit, { maxLength: 3 }))
    .map(([list, edits]) => edits.reduce(apply, list.map(({ text }) => text).join('')));
}

test.each([
  ['requests', request, () => requests(ROOMY)],
  ['responses', response, () => responses('GET', ROOMY)],
])('serialising and then parsing %s is the identity', (_name, arbitrary, parser) => {
  const property = (list, places) => {
    const parsed = parse(parser(), split(list.map(({ text }) => text).join(''), places));
    expect(parsed.error).toBeUndefined();
    expect(parsed.messages).toMatchObject(list.map(({ expected }) => expected));
  };
  fc.assert(fc.property(fc.array(arbitrary, { maxLength: 3 }), cuts, property), RUNS);
});

// `parse` lets any error but a protocol error escape, so this also shows that there is no other.
test.each([
  ['damaged requests', damaged(request), requests],
  ['damaged responses', damaged(response), responses],
  ['arbitrary bytes as requests', latin1, requests],
  ['arbitrary bytes as responses', latin1, responses],
])(
  'however %s are split, they give the same events or protocol error',
  (_name, arbitrary, parser) => {
    const property = (text, places) => {
      expect(parse(parser(), split(text, places))).toEqual(parse(parser(), [text]));
    };
    fc.assert(fc.property(arbitrary, cuts, property), RUNS);
  },
);

test.each([
  ['a b', 'c'],
  ['a:', 'c'],
  ['', 'c'],
  ['a', 'b\r\nc: d'],
  ['a', 'b\n'],
  ['a', '\0'],
  ['a', 'Ċ'],
  ['a', ['b', '\r']],
  ['a', {}],
  ['a', null],
])('the header %j: %j is not serialised', (name, text) => {
  expect(() => fieldLine(name, text)).toThrow(
    expect.objectContaining({ code: 'BEHTTP_INVALID_HEADER' }),
  );
});
