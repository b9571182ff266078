import { PRINTED_LIMITS, ResponseParser } from '../../wire/http1/response-parser.ts';

/** Reads along as a handler prints its own response, to see whether the connection can be kept. */
export class PrintedReply {
  /** 0 until the final one has been printed. */
  status = 0;
  /** Undefined once the connection cannot be kept. */
  #parser: ResponseParser | undefined = new ResponseParser(PRINTED_LIMITS);

  constructor(method: string) {
    (this.#parser as ResponseParser).method = method;
  }

  /** Whether it is exactly one complete response, which does not end by closing. */
  get isWhole(): boolean {
    return this.status !== 0 && this.#parser?.inBody === false;
  }

  follow(bytes: Buffer): void {
    try {
      if (this.#parser && !this.#read(this.#parser, bytes)) this.#parser = undefined;
    } catch {
      // Not HTTP as we know it. That is the handler's right, and it costs the connection.
      this.#parser = undefined;
    }
  }

  #read(parser: ResponseParser, bytes: Buffer): boolean {
    parser.push(Buffer.from(bytes));
    while (this.status === 0) {
      const head = parser.readHead();
      if (head === null) return true;
      if (head.status >= 200 || head.status === 101) this.status = head.status;
      if (!head.keepAlive || head.status === 101) return false;
    }
    while (parser.readBody() !== null);
    return parser.buffered === 0;
  }
}
