// Decodes the Huffman code of RFC 7541, appendix B. Replies do without: the table saves far more.
import { Buffer } from 'node:buffer';
import { ProtocolError } from '../protocol.ts';

/** The bits in the code of each byte, and of EOS. The code is canonical, so they define it. */
const LENGTHS = [
  13, 23, 28, 28, 28, 28, 28, 28, 28, 24, 30, 28, 28, 30, 28, 28, 28, 28, 28, 28, 28, 28, 30, 28,
  28, 28, 28, 28, 28, 28, 28, 28, 6, 10, 10, 12, 13, 6, 8, 11, 10, 10, 8, 11, 8, 6, 6, 6, 5, 5, 5,
  6, 6, 6, 6, 6, 6, 6, 7, 8, 15, 6, 12, 10, 13, 6, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7,
  7, 7, 7, 7, 7, 7, 8, 7, 8, 13, 19, 13, 14, 6, 15, 5, 6, 5, 6, 5, 6, 6, 6, 5, 7, 7, 6, 6, 6, 5, 6,
  7, 6, 5, 5, 6, 7, 7, 7, 7, 7, 15, 11, 14, 13, 28, 20, 22, 20, 20, 22, 22, 22, 23, 22, 23, 23, 23,
  23, 23, 24, 23, 24, 24, 22, 23, 24, 23, 23, 23, 23, 21, 22, 23, 22, 23, 23, 24, 22, 21, 20, 22,
  22, 23, 23, 21, 23, 22, 22, 24, 21, 22, 23, 23, 21, 21, 22, 21, 23, 22, 23, 23, 20, 22, 22, 22,
  23, 22, 22, 23, 26, 26, 20, 19, 22, 23, 22, 25, 26, 26, 26, 27, 27, 26, 24, 25, 19, 21, 26, 27,
  27, 26, 27, 24, 21, 21, 26, 26, 28, 27, 27, 27, 20, 24, 20, 21, 22, 21, 21, 23, 22, 22, 25, 25,
  24, 24, 26, 23, 26, 27, 26, 26, 27, 27, 27, 27, 27, 28, 27, 27, 27, 27, 27, 26, 30,
];
const EOS = 256;
const SHORTEST_CODE = 5;

/** A step holds the node that it leads to in its low byte, and above that the symbol it passed. */
const HAS_SYMBOL = 1 << 17;
const PASSED_EOS = EOS << 8;

const tree = buildTree();
/** For each inner node and each four bits, where they lead. Four bits complete one symbol at most. */
const steps = Uint32Array.from({ length: 256 * 16 }, (_, index) => walk(index >> 4, index & 15));
/** A string may end after up to seven bits of EOS, which is all ones (§5.2). */
const mayEndAt = new Uint8Array(256);
for (let bits = 0, node = 0; bits <= 7; bits++, node = tree[node * 2 + 1] as number) {
  mayEndAt[node] = 1;
}
const scratch = Buffer.allocUnsafeSlow(4096);

/** The Latin-1 text that `bytes` hold from `start` to `end`. */
export function decodeHuffman(bytes: Buffer, start: number, end: number): string {
  const most = Math.ceil(((end - start) * 8) / SHORTEST_CODE);
  const text = most <= scratch.length ? scratch : Buffer.allocUnsafe(most);
  let length = 0;
  let step = 0;
  let passed = 0;
  for (let index = start; index < end; index++) {
    const byte = bytes[index] as number;
    for (let shift = 4; shift >= 0; shift -= 4) {
      step = steps[((step & 0xff) << 4) | ((byte >> shift) & 15)] as number;
      if (step & HAS_SYMBOL) text[length++] = step >> 8;
      passed |= step;
    }
  }
  if (passed & PASSED_EOS || !mayEndAt[step & 0xff]) {
    throw new ProtocolError('COMPRESSION_ERROR', 'A Huffman-coded string is badly ended.');
  }
  return text.toString('latin1', 0, length);
}

/** Two children for each inner node, the root first. A leaf is the complement of its symbol. */
function buildTree(): number[] {
  const lengthOf = (symbol: number): number => LENGTHS[symbol] as number;
  const children = [0, 0];
  let code = -1;
  let length = 0;
  for (const symbol of [...LENGTHS.keys()].sort((a, b) => lengthOf(a) - lengthOf(b))) {
    code = (code + 1) << (lengthOf(symbol) - length);
    length = lengthOf(symbol);
    let node = 0;
    for (let bit = length - 1; bit > 0; bit--) {
      const branch = node * 2 + ((code >> bit) & 1);
      children[branch] ||= children.push(0, 0) / 2 - 1;
      node = children[branch];
    }
    children[node * 2 + (code & 1)] = ~symbol;
  }
  return children;
}

function walk(from: number, bits: number): number {
  let node = from;
  let passed = 0;
  for (let bit = 3; bit >= 0; bit--) {
    node = tree[node * 2 + ((bits >> bit) & 1)] as number;
    if (node >= 0) continue;
    passed = HAS_SYMBOL | (~node << 8);
    node = 0;
  }
  return passed | node;
}
