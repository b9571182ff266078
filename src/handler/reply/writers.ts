import { isData, toBuffer } from '../../utils/bytes.ts';
import { DataIO } from '../../utils/data-io.ts';
import { BehttpError, describe, ignore } from '../../utils/errors.ts';
import { Inbox } from '../../utils/inbox.ts';
import type { Exchange } from '../exchange.ts';
import { replyOver } from './reply.ts';

/** What BeginReply returns. */
export class ReplyWriter extends DataIO {
  readonly #exchange: Exchange;

  constructor(exchange: Exchange) {
    super();
    this.#exchange = exchange;
  }

  override Write(data: string | Uint8Array): number {
    return this.#exchange.reply.write(checked(data));
  }

  override Flush(): Promise<void> {
    return flush(this.#exchange);
  }

  /** Ends the reply before MessageReceived settles. */
  override Close(): void {
    this.#exchange.reply.end();
  }
}

/** What GetReplyIO returns: the handler prints its own response, and reads the request's body. */
export class RawReplyIO extends ReplyWriter {
  readonly #exchange: Exchange;

  constructor(exchange: Exchange) {
    super(exchange);
    exchange.reply.beginPrinted();
    this.#exchange = exchange;
  }

  protected override Pull(): Promise<Buffer | null> {
    return this.#exchange.body.Read();
  }
}

/** What BeginReply returns when filters want the body as a stream: written here, read by them. */
export class ReplyPipe extends Inbox {
  readonly #exchange: Exchange;
  readonly #emptied: (() => void)[];

  constructor(exchange: Exchange) {
    const emptied: (() => void)[] = [];
    super({ demand: () => release(emptied) });
    this.#exchange = exchange;
    this.#emptied = emptied;
  }

  override Write(data: string | Uint8Array): number {
    const { reply, stream } = this.#exchange;
    if (stream.closed || reply.state === 'cut') return 0;
    const bytes = toBuffer(checked(data));
    if (reply.bodiless) return bytes.length;
    if (this.complete) throw replyOver();
    this.push(Buffer.from(bytes));
    return bytes.length;
  }

  override Flush(): Promise<void> {
    const emptied = new Promise<void>((resolve) => {
      if (this.starved || this.complete) resolve();
      else this.#emptied.push(resolve);
    });
    return handled(emptied.then(() => flush(this.#exchange)));
  }

  override Close(): void {
    this.end();
    release(this.#emptied);
  }
}

function release(waiting: (() => void)[]): void {
  for (const resolve of waiting.splice(0)) resolve();
}

function flush({ reply, stream, context }: Exchange): Promise<void> {
  reply.commit();
  const checkWanted = (): void => {
    if (reply.bodiless && context.abortReason) throw context.abortReason;
    if (reply.state === 'cut') throw replyOver();
  };
  return handled(stream.drained().then(checkWanted));
}

/** A Flush that nobody awaits must not take the worker down when a client leaves. */
function handled(promise: Promise<void>): Promise<void> {
  promise.catch(ignore);
  return promise;
}

function checked(data: string | Uint8Array): string | Uint8Array {
  if (isData(data)) return data;
  const message = `Write takes a string or bytes, not ${describe(data)}.`;
  throw new BehttpError('BEHTTP_INVALID_ARGUMENT', message);
}
