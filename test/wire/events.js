import { RequestParser } from '../../src/wire/http1/request-parser.ts';
import { ResponseParser } from '../../src/wire/http1/response-parser.ts';

export const LIMITS = { headBytes: 512, headers: 8, bodyBytes: 300 };

export const requests = (limits = LIMITS) => new RequestParser(limits);
export const responses = (method = 'GET', limits = LIMITS) =>
  Object.assign(new ResponseParser(limits), { method });

/** All that a parser makes of `pieces` and then the end of input: messages, and perhaps an error. */
export function parse(parser, pieces) {
  const messages = [];
  const drain = () => {
    for (;;) {
      if (!parser.inBody) {
        const head = parser.readHead();
        if (!head) return;
        messages.push({ ...head, body: '' });
      }
      const message = messages.at(-1);
      for (let piece; (piece = parser.readBody()); ) message.body += piece.toString('latin1');
      if (parser.inBody) return;
      message.trailers = parser.trailers ?? [];
    }
  };
  try {
    for (const piece of pieces) {
      parser.push(Buffer.from(piece, 'latin1'));
      drain();
    }
    parser.finish();
    return { messages };
  } catch (error) {
    if (!error.status) throw error;
    return { messages, error: { status: error.status, code: error.code, message: error.message } };
  }
}

/** Cuts `text` at the given places, taken modulo its length. */
export function split(text, places) {
  const cuts = [0, ...places.map((at) => at % (text.length + 1)).sort((a, b) => a - b)];
  return cuts.map((start, index) => text.slice(start, cuts[index + 1]));
}
