// Replies that break HTTP's rules. The body of each is "hi", where it has one at all.
import { deflateSync, gzipSync } from 'node:zlib';

const OK = 'HTTP/1.1 200 OK\r\n';
const HI = 'Content-Length: 2\r\n\r\nhi';
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`;
const CHUNKS = '2\r\nhi\r\n0\r\n\r\n';
const GZIP = gzipSync('hi').toString('latin1');
const DEFLATE = deflateSync('hi').toString('latin1');
const coded = (coding, body) =>
  `${OK}Content-Encoding: ${coding}\r\nContent-Length: ${body.length}\r\n\r\n${body}`;

const inChunks = (body) => `${body.length.toString(16)}\r\n${body}\r\n0\r\n\r\n`;

export const READABLE = {
  'gzip and chunked': `${OK}Transfer-Encoding: gzip, chunked\r\n\r\n${inChunks(GZIP)}`,
  'gzip as the only transfer coding': `${OK}Transfer-Encoding: gzip\r\n\r\n${GZIP}`,
  'LF line ends': 'HTTP/1.1 200 OK\nContent-Length: 2\n\nhi',
  'CR CR LF line ends': 'HTTP/1.1 200 OK\r\r\nContent-Length: 2\r\r\n\r\r\nhi',
  'an LF as the blank line': 'HTTP/1.0 200 OK\r\nA: 1\r\n\nhi',
  'spaces in the status line': `HTTP/1.1  200  OK \r\n${HI}`,
  'no space before the reason': `HTTP/1.1 200OK\r\n${HI}`,
  'a lower-case protocol': `http/1.1 200 OK\r\n${HI}`,
  'HTTP/2 in the status line': `HTTP/2 200\r\n${HI}`,
  'a control character in the reason': `HTTP/1.1 200 O\x01K\r\n${HI}`,
  'an odd 100 first': `HTTP/1.1 100 Continue\n\n${OK}${HI}`,
  'a folded header': `${OK}A: 1\r\n\t2\r\n${HI}`,
  'a fold that looks like a length': `${OK}A: 1\r\n Content-Length: 1\r\n\r\nhi`,
  'a line of spaces': `${OK}A: 1\r\n \r\n${HI}`,
  'a space before a colon': `${OK}A : 1\r\n${HI}`,
  'names that are none': `${OK}: 1\r\nA B: 2\r\n${HI}`,
  'control characters in a value': `${OK}A: \x01\x7f\rb\r\n${HI}`,
  'two Content-Type lines': `${OK}Content-Type: a/b; charset=utf-8\r\nContent-Type: a/b\r\n${HI}`,
  'an unknown charset': `${OK}Content-Type: text/html; charset=utf8mb4\r\n${HI}`,
  'an empty charset': `${OK}Content-Type: text/html; charset=\r\n${HI}`,
  'a signed length': `${OK}Content-Length: +2\r\n\r\nhi`,
  'one length in two spellings': `${OK}Content-Length: 02\r\n${HI}`,
  'identity with a length': `${OK}Transfer-Encoding: identity\r\n${HI}`,
  'identity without a length': `${OK}Transfer-Encoding: identity\r\n\r\nhi`,
  'an empty Transfer-Encoding': `${OK}Transfer-Encoding:\r\n${HI}`,
  'identity and chunked': `${OK}Transfer-Encoding: identity, chunked\r\n\r\n${CHUNKS}`,
  'chunked said twice': `${OK}${'Transfer-Encoding: chunked\r\n'.repeat(2)}\r\n${CHUNKS}`,
  'chunks in HTTP/1.0': CHUNKED.replace('1.1', '1.0') + CHUNKS,
  'chunks with LF line ends': `${CHUNKED}2\nhi\n0\n\n`,
  'spaces after a chunk size': `${CHUNKED}2  \r\nhi\r\n0 \r\n\r\n`,
  'broken chunk extensions': `${CHUNKED}2;a="b\r\nhi\r\n0;\r\n\r\n`,
  'a folded trailer': `${CHUNKED}2\r\nhi\r\n0\r\nA: 1\r\n 2\r\n\r\n`,
  'deflate that is called gzip': coded('gzip', DEFLATE),
};

/** curl prints the body of these, though some of its versions then report an error. */
export const STRAY_BYTES = {
  'a line end after gzip': coded('gzip', `${GZIP}\r\n`),
  'NULs after gzip': coded('gzip', `${GZIP}\0\0\0\0\0\0`),
  'a page after gzip': coded('gzip', `${GZIP}<!-- made in 0.02 s -->`),
  'a line end after deflate': coded('deflate', `${DEFLATE}\n`),
};

export const UNREADABLE = {
  'CR line ends': 'HTTP/1.1 200 OK\rContent-Length: 2\r\rhi',
  'no status line': 'hi\n',
  'another protocol': `ICY 200 OK\r\n${HI}`,
  'a status of four digits': `HTTP/1.1 2000 OK\r\n${HI}`,
  'a line without a colon': `${OK}junk\r\n${HI}`,
  'a NUL in a header': `${OK}A: a\0b\r\n${HI}`,
  'an empty length': `${OK}Content-Length:\r\n\r\nhi`,
  'a folded length': `${OK}Content-Length:\r\n 2\r\n\r\nhi`,
  'a negative length': `${OK}Content-Length: -2\r\n\r\nhi`,
  'an unknown transfer coding': `${OK}Transfer-Encoding: other\r\n\r\nhi`,
  'a space before a chunk size': `${CHUNKED} ${CHUNKS}`,
  'a chunk that is too long': `${CHUNKED}1\nhi\n0\n\n`,
  'no blank line after the chunks': `${CHUNKED}2\nhi\n0\n`,
  'a body that is cut short': 'HTTP/1.1 200 OK\nContent-Length: 3\n\nhi',
  'a wrong gzip checksum': coded('gzip', `${GZIP.slice(0, -8)}\0\0\0\0${GZIP.slice(-4)}`),
};

/** Where the end of the body is in doubt. curl makes a guess at some of them. */
export const AMBIGUOUS = {
  'two lengths': `${OK}Content-Length: 1\n${HI}`,
  'a length beside chunks': `${OK}Content-Length: 2\nTransfer-Encoding: chunked\n\n${CHUNKS}`,
  'a length beside gzip': coded('gzip', GZIP).replace('Content-Encoding', 'Transfer-Encoding'),
  'gzip after chunked': `${OK}Transfer-Encoding: chunked, gzip\r\n\r\n${inChunks(GZIP)}`,
  'a length with a tail': `${OK}Content-Length: 2x\r\n\r\nhi`,
  'a space after Content-Length': `${OK}Content-Length : 1\r\n\r\nhi`,
  'a folded Transfer-Encoding': `${OK}Transfer-Encoding:\r\n chunked\r\n\r\n${CHUNKS}`,
  'a space before the first header': `${OK} ${HI}`,
  'a head that is cut short': OK,
  'gzip without its checksum': coded('gzip', GZIP.slice(0, -8)),
  'half of a second gzip member': coded('gzip', GZIP + GZIP.slice(0, 12)),
};
