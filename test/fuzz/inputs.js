// Random bytes rarely get past a parser's first check, so inputs start valid and are then damaged.
import fc from 'fast-check';

/** Strings strung together from `words` and the odd random byte. */
export function soup(words, maxLength = 20) {
  const byte = fc.nat(255).map((code) => String.fromCharCode(code));
  const word = fc.oneof(
    { arbitrary: fc.constantFrom(...words), weight: 12 },
    { arbitrary: byte, weight: 1 },
  );
  return fc.array(word, { maxLength, size: 'max' }).map((list) => list.join(''));
}

/** Up to three spans of a valid input are replaced with `words`. */
export function damaged(valid, words) {
  const edit = fc.tuple(fc.nat(9999), fc.nat(4), soup(words, 2));
  const apply = (text, [place, length, insert]) => {
    const at = place % (text.length + 1);
    return text.slice(0, at) + insert + text.slice(at + length);
  };
  return fc
    .tuple(valid, fc.array(edit, { maxLength: 3 }))
    .map(([text, edits]) => edits.reduce(apply, text));
}

/** Places at which to cut an input into packets. */
export const cuts = fc.array(fc.nat(9999), { maxLength: 8 });

export const bytesOf = (text) => Buffer.from(text, 'latin1');
