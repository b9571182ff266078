import { toBuffer } from '../../utils/bytes.ts';
import { ResponseParser } from '../../wire/http1/response-parser.ts';
import type { Exchange } from '../exchange.ts';
import { ReplyWriter } from './writers.ts';

/**
 * What GetReplyIO returns. Bytes go out as written. A parser reads along, and the connection is
 * kept only if it saw exactly one complete response that does not end by closing.
 */
export class RawReplyIO extends ReplyWriter {
  readonly #exchange: Exchange;
  #parser: ResponseParser | undefined;
  #answered = false;

  constructor(exchange: Exchange) {
    super(exchange);
    exchange.reply.beginRaw();
    this.#exchange = exchange;
    this.#parser = new ResponseParser({ ...exchange.link.server.limits, bodyBytes: Infinity });
    this.#parser.method = exchange.head.method;
    exchange.context.onFinish = () => {
      const framed = this.#answered && this.#parser?.inBody === false;
      exchange.reply.keepAlive &&= framed && exchange.allowsAnother();
    };
  }

  override Write(data: string | Uint8Array): number {
    const written = super.Write(data);
    try {
      if (this.#parser && !this.#follow(this.#parser, toBuffer(data))) this.#parser = undefined;
    } catch {
      // Not HTTP as we know it. That is the handler's right, and it costs the connection.
      this.#parser = undefined;
    }
    return written;
  }

  protected override Pull(): Promise<Buffer | null> {
    return this.#exchange.body.Read();
  }

  /** Returns false once the connection cannot be kept. */
  #follow(parser: ResponseParser, bytes: Buffer): boolean {
    parser.push(Buffer.from(bytes));
    while (!this.#answered) {
      const head = parser.readHead();
      if (head === null) return true;
      this.#exchange.reply.status = head.status;
      if (!head.keepAlive || head.status === 101) return false;
      this.#answered = head.status >= 200;
    }
    while (parser.readBody() !== null);
    return parser.buffered === 0;
  }
}
