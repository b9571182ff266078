import type { HTTPRequest } from '../../handler/request/request.ts';
import type { DataIO } from '../../utils/data-io.ts';
import { BehttpError } from '../../utils/errors.ts';
import { fieldPairs } from '../../wire/fields.ts';
import { type ResponseHead, ResponseParser } from '../../wire/http1/response-parser.ts';

const NO_LIMITS = { headBytes: Infinity, headers: Infinity, bodyBytes: Infinity };
/** Up to this, copying a whole body is cheaper than streaming it. */
const WHOLE_BYTES = 64 * 1024;

/**
 * Turns the bytes that a ServerResponse writes back into a reply. Node's own code thus decides what
 * the app meant, and outer handlers' filters and behttp's framing apply as to any other reply.
 */
export class AppOutput {
  readonly #request: HTTPRequest;
  readonly #parser = new ResponseParser(NO_LIMITS);
  #answered = false;
  #writer: DataIO | undefined;

  constructor(request: HTTPRequest) {
    this.#request = request;
    this.#parser.method = request.method;
  }

  /** Returns a promise if the app should wait before it writes more or reuses the bytes. */
  write(pieces: Buffer[]): Promise<void> | undefined {
    const parser = this.#parser;
    for (const piece of pieces) if (piece.length > 0) parser.push(piece);
    while (!this.#answered) {
      const head = parser.readHead();
      if (head === null) return undefined;
      if (head.status >= 200) this.#answer(head);
      else this.#request.exchange.reply.interim(head.status, head.fields);
    }
    for (let piece = parser.readBody(); piece; piece = parser.readBody()) {
      // Once its last byte is out, a client would take a body that is too long for a whole one.
      this.#checkNoExcess();
      this.#writer?.Write(piece);
    }
    this.#checkNoExcess();
    return this.#writer?.Flush();
  }

  /** The app has ended its response. */
  end(): void {
    this.#request.exchange.reply.trailers = this.#parser.trailers;
    this.#writer?.Close();
  }

  #answer({ status, fields, bodyLength }: ResponseHead): void {
    const request = this.#request;
    const isWhole = bodyLength === this.#parser.buffered && bodyLength <= WHOLE_BYTES;
    const headers = fieldPairs(fields);
    this.#answered = true;
    if (request.method === 'HEAD') request.BeginReply(status, headers).Close();
    else if (isWhole) request.Reply(status, this.#body(), headers);
    else this.#writer = request.BeginReply(status, headers);
  }

  #body(): Buffer {
    const pieces: Buffer[] = [];
    for (let piece = this.#parser.readBody(); piece; piece = this.#parser.readBody()) {
      pieces.push(piece);
    }
    return Buffer.concat(pieces);
  }

  #checkNoExcess(): void {
    if (this.#parser.inBody || this.#parser.buffered === 0) return;
    const message = 'The app wrote more than its Content-Length says. Count bytes, not characters.';
    throw new BehttpError('BEHTTP_LENGTH_MISMATCH', message);
  }
}
