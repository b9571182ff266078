// HTTP/2's frames as Latin-1 text, for tests that play the client byte by byte.
import { fieldRecord } from '../../src/wire/fields.ts';
import { HpackDecoder } from '../../src/wire/http2/hpack/decoder.ts';
import { REASONS } from '../../src/wire/http2/protocol.ts';

const TYPES =
  'DATA HEADERS PRIORITY RST_STREAM SETTINGS PUSH_PROMISE PING GOAWAY WINDOW_UPDATE CONTINUATION'.split(
    ' ',
  );
export const END_STREAM = 1;
export const ACK = 1;
export const END_HEADERS = 4;
export const PADDED = 8;
export const PREFACE = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n';

export const uint = (value, size = 4) =>
  Buffer.from(value.toString(16).padStart(size * 2, '0'), 'hex').toString('latin1');

/** `type` is a name, or the number of an unknown one. */
export function frame(type, flags, id, payload = '') {
  const number = typeof type === 'string' ? TYPES.indexOf(type) : type;
  return uint(payload.length, 3) + uint(number, 1) + uint(flags, 1) + uint(id) + payload;
}

function literal(text) {
  if (text.length < 127) return uint(text.length, 1) + text;
  let length = '\x7f';
  let rest = text.length - 127;
  for (; rest >= 128; rest >>= 7) length += uint(128 + (rest % 128), 1);
  return length + uint(rest, 1) + text;
}

/** A header block of plain literals. An array repeats its name, and undefined leaves it out. */
export function block(fields, { kept = false } = {}) {
  return Object.entries(fields)
    .flatMap(([name, values = []]) => [values].flat().map((value) => [name, String(value)]))
    .map(([name, value]) => (kept ? '\x40' : '\0') + literal(name) + literal(value))
    .join('');
}

export const GET = { ':method': 'GET', ':scheme': 'http', ':authority': 'test', ':path': '/' };

export const get = (id, fields) =>
  frame('HEADERS', END_HEADERS | END_STREAM, id, block({ ...GET, ...fields }));
export const post = (id, fields) =>
  frame('HEADERS', END_HEADERS, id, block({ ...GET, ':method': 'POST', ...fields }));
export const data = (id, text, flags = 0) => frame('DATA', flags, id, text);
export const trailers = (id, fields) =>
  frame('HEADERS', END_HEADERS | END_STREAM, id, block(fields));
export const cancel = (id) => frame('RST_STREAM', 0, id, uint(8));
export const widen = (id, increment) => frame('WINDOW_UPDATE', 0, id, uint(increment));
export const ping = (payload = '12345678', flags = 0) => frame('PING', flags, 0, payload);
export const setting = (number, value) => frame('SETTINGS', 0, 0, uint(number, 2) + uint(value));
export const initialWindow = (size) => setting(4, size);

/** All that a client says before its first request. */
export const HELLO = PREFACE + frame('SETTINGS', 0, 0) + frame('SETTINGS', ACK, 0);

/** Reads what a server sends. */
export class FrameLog {
  frames = [];
  #decoder = new HpackDecoder(Infinity);
  #rest = Buffer.alloc(0);
  #block = [];

  push(bytes) {
    let rest = Buffer.concat([this.#rest, bytes]);
    while (rest.length >= 9 && rest.length >= 9 + rest.readUIntBE(0, 3)) {
      const end = 9 + rest.readUIntBE(0, 3);
      const header = { type: TYPES[rest[3]], flags: rest[4], id: rest.readUInt32BE(5) };
      this.frames.push({ ...header, ...this.#meaning(header, rest.subarray(9, end)) });
      rest = rest.subarray(end);
    }
    this.#rest = rest;
  }

  all(type, id) {
    return this.frames.filter((each) => each.type === type && (id ?? each.id) === each.id);
  }

  /** What has come on a stream. `ended` is true, the reason of a reset, or undefined. */
  stream(id) {
    const own = this.frames.filter((each) => each.id === id);
    const blocks = own.filter(({ headers }) => headers).map(({ headers }) => headers);
    const headers = blocks.findLast((each) => each[':status']);
    return {
      status: headers && Number(headers[':status']),
      headers,
      blocks,
      text: this.all('DATA', id)
        .map(({ text }) => text)
        .join(''),
      ended: own.some(({ ends }) => ends) || own.find(({ reason }) => reason)?.reason,
    };
  }

  #meaning({ type, flags }, payload) {
    const ends = Boolean(flags & END_STREAM);
    if (type === 'RST_STREAM') return { reason: REASONS[payload.readUInt32BE()] };
    if (type === 'WINDOW_UPDATE') return { increment: payload.readUInt32BE() };
    if (type === 'GOAWAY') {
      const reason = REASONS[payload.readUInt32BE(4)];
      return { lastId: payload.readUInt32BE(), reason, text: payload.toString('utf8', 8) };
    }
    if (type !== 'HEADERS' && type !== 'CONTINUATION') {
      return { text: payload.toString('latin1'), ends: type === 'DATA' && ends };
    }
    this.#block.push(payload);
    if (!(flags & END_HEADERS)) return { ends };
    const whole = Buffer.concat(this.#block.splice(0));
    const fields = this.#decoder.decode(whole, 0, whole.length);
    return { ends, headers: fieldRecord(fields.flatMap(({ name, value }) => [name, value])) };
  }
}
