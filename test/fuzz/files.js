import assert from 'node:assert/strict';
import fc from 'fast-check';
import { parseRanges } from '../../src/builtin/files/ranges.ts';
import { parsePage } from '../../src/builtin/pages/syntax.ts';
import { damaged, soup } from './inputs.js';

const RANGE_WORDS = ['-', ',', ' ', '0', '7', '1e3', '+', '9'.repeat(400), 'bytes='];
const PAGE_WORDS = ['~', '~~', 'a', 'é', '(', ')', ',', '"', "'", 'inc:', '\r', '\n', ' ', '~a~'];

const place = fc.option(fc.nat(60), { nil: '' });
const rangeHeader = fc
  .array(fc.tuple(place, place), { minLength: 1, maxLength: 5 })
  .map((specs) => `bytes=${specs.map((spec) => spec.join('-')).join(',')}`);

/** The second opinion asks of each byte in turn whether any range names it. */
function wantedBytes(header, size) {
  const specs = [...header.matchAll(/(\d*)-(\d*)/g)];
  const names = (at, [, first, last]) =>
    first === '' ? size - at <= Number(last) : at >= first && (last === '' || at <= last);
  return [...Array(size).keys()].filter((at) => specs.some((spec) => names(at, spec)));
}

function sentBytes(header, size) {
  try {
    return parseRanges(header, size)
      ?.flatMap(({ start, end }) => Array.from({ length: end - start }, (_, at) => start + at))
      .sort((one, other) => one - other);
  } catch (error) {
    assert.equal(error.status, 416);
    return [];
  }
}

export const properties = {
  ranges: fc.property(damaged(rangeHeader, RANGE_WORDS), fc.nat(50), (header, size) => {
    const sent = sentBytes(header, size);
    if (sent) assert.deepEqual(sent, wantedBytes(header, size));
  }),

  pages: fc.property(soup(PAGE_WORDS, 30), (text) => {
    assert.equal(parsePage(text.replaceAll('~', '~~')).join(''), text);
    let at = 0;
    // Every character is either passed on, in order, or lies between the two tildes of a tag.
    for (const [index, piece] of parsePage(text).entries()) {
      if (index % 2 === 0) {
        assert.ok(text.startsWith(piece, at));
        at += piece.length;
      } else {
        assert.equal(text[at], '~');
        if (piece !== '~') assert.equal(piece.line, text.slice(0, at).split(/\r\n|[\r\n]/).length);
        at = text.indexOf('~', at + 1) + 1;
      }
    }
    assert.equal(at, text.length);
  }),
};
