import { BehttpError } from '../../utils/errors.ts';
import type { ResponseHead } from '../../wire/http1/response-parser.ts';
import type { WireLimits } from '../../wire/message.ts';
import type { Exchange } from './exchange.ts';
import { LenientParser } from './lenient-parser.ts';

/** How far a reply has come. A head means that what follows it is no longer HTTP. */
export type ReplyState = 'partial' | 'complete' | ResponseHead;

/** Each one restarts the timeout, so there must be an end to them. */
const MAX_INTERIM = 1000;

/** Feeds the bytes of one connection to the exchanges that they answer. */
export class ReplyReader {
  readonly #limits: WireLimits = { headBytes: 0, headers: 0, bodyBytes: 0 };
  readonly parser = new LenientParser(this.#limits);
  readonly #origin: string;
  readonly #onProgress: () => void;
  #interim = 0;

  /** Part of a head is not progress: a server that drips one out must still meet the timeout. */
  constructor(origin: string, onProgress: () => void) {
    this.#origin = origin;
    this.#onProgress = onProgress;
  }

  read(exchange: Exchange): ReplyState {
    const buffered = this.parser.buffered;
    if (buffered > 0) exchange.heard = true;
    try {
      return exchange.head ? this.#readBody(exchange) : this.#readHead(exchange);
    } catch (fault) {
      throw this.#blame(fault);
    } finally {
      exchange.transfer.bytesRead += buffered - this.parser.buffered;
    }
  }

  /** The server has closed. That completes a body without framing, and cuts any other short. */
  finish(exchange: Exchange): void {
    try {
      this.parser.finish();
    } catch (fault) {
      throw this.#blame(fault);
    }
    if (exchange.head) exchange.onEnd();
  }

  #readHead(exchange: Exchange): ReplyState {
    const { method, upgrades } = exchange.outgoing;
    const { limits } = exchange.settings;
    this.#limits.headBytes = limits.headBytes;
    this.#limits.headers = limits.headers;
    this.#limits.bodyBytes = limits.bodyBytes;
    this.parser.method = method;
    this.parser.takesCodings = !exchange.settings.isRaw;
    while (!exchange.failed) {
      const head = this.parser.readHead();
      if (head === null) break;
      if (head.status === 101 && !upgrades) throw malformed('It switches protocols unasked.');
      if (head.status === 101) return head;
      if (head.status >= 200) {
        if (method === 'CONNECT' && head.status < 300) return head;
        this.#interim = 0;
        exchange.onHead(head);
        return this.#readBody(exchange);
      }
      if (++this.#interim > MAX_INTERIM) throw malformed(`It follows ${MAX_INTERIM} 1xx replies.`);
      this.#onProgress();
      exchange.onInterim(head);
    }
    return 'partial';
  }

  #readBody(exchange: Exchange): ReplyState {
    const { parser } = this;
    while (parser.inBody && !exchange.failed) {
      const piece = parser.readBody();
      if (piece === null) break;
      exchange.onBody(piece);
    }
    if (parser.inBody) {
      this.#onProgress();
      return 'partial';
    }
    exchange.onEnd(parser.trailers);
    return 'complete';
  }

  /** The parser's faults are HTTPErrors, meant for a server to answer with. */
  #blame(fault: unknown): unknown {
    if (!(fault instanceof BehttpError)) return fault;
    return new BehttpError(fault.code, `Bad reply from ${this.#origin}. ${fault.message}`);
  }
}

function malformed(problem: string): BehttpError {
  return new BehttpError('BEHTTP_MALFORMED_MESSAGE', problem);
}
