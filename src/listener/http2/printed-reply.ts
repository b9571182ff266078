import { ReplyHead } from '../../handler/reply/reply-head.ts';
import type { ExchangeStream } from '../../handler/stream.ts';
import { incomplete } from '../../wire/faults.ts';
import { fieldPairs } from '../../wire/fields.ts';
import {
  PRINTED_LIMITS,
  type ResponseHead,
  ResponseParser,
} from '../../wire/http1/response-parser.ts';
import { statusHasBody, UNKNOWN_LENGTH } from '../../wire/message.ts';

const CR = 0x0d;
const LF = 0x0a;

/** Reads the HTTP/1.1 response that a handler prints, and sends what it says on a stream. */
export class PrintedReply {
  /** 0 until the final one has been printed. */
  status = 0;
  readonly #stream: ExchangeStream;
  readonly #parser = new ResponseParser(PRINTED_LIMITS);
  #afterCR = false;
  #over = false;

  constructor(stream: ExchangeStream, method: string) {
    this.#stream = stream;
    this.#parser.method = method;
  }

  /** Keeps `bytes`. Throws if they are not HTTP. What follows the response is dropped. */
  add(bytes: Buffer): void {
    let offset = 0;
    while (this.status === 0 && offset < bytes.length) {
      const end = bytes.indexOf(LF, offset) + 1 || bytes.length;
      this.#addToHead(bytes.subarray(offset, end));
      offset = end;
    }
    if (this.status === 0 || this.#over) return;
    const parser = this.#parser;
    parser.push(bytes.subarray(offset));
    for (let piece = parser.readBody(); piece; piece = parser.readBody()) {
      this.#stream.data(piece, piece.length);
    }
    this.#over = !parser.inBody;
    if (this.#over) this.#stream.end(parser.trailers);
  }

  /** The handler has printed all it will. Throws unless that is a whole response. */
  finish(): void {
    if (this.status === 0) throw incomplete('head');
    if (!this.#over) this.#parser.finish();
  }

  /** Clients take a bare LF in a head, so handlers that print one work over HTTP/1.1. */
  #addToHead(line: Buffer): void {
    const hasCR = line.length > 1 ? line.at(-2) === CR : this.#afterCR;
    this.#afterCR = line.at(-1) === CR;
    const isBare = line.at(-1) === LF && !hasCR;
    this.#parser.push(isBare ? Buffer.concat([line.subarray(0, -1), Buffer.of(CR, LF)]) : line);
    const head = this.#parser.readHead();
    if (head) this.#sendHead(head);
  }

  #sendHead({ status, fields, bodyLength }: ResponseHead): void {
    if (status === 101) this.#stream.takeSocket();
    if (status < 200) {
      this.#stream.interim(status, fields);
      return;
    }
    this.status = status;
    const headers = new ReplyHead(fieldPairs(fields));
    const length = (statusHasBody(status) ? headers.contentLength : undefined) ?? UNKNOWN_LENGTH;
    this.#stream.head({ status, headers, type: undefined, length, bodiless: bodyLength === 0 });
  }
}
