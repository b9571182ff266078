// What a handler writes a reply's body to.
import { PassThrough, type Readable, type Writable } from 'node:stream';
import { isData, toBuffer } from '../../utils/bytes.ts';
import { DataIO } from '../../utils/data-io.ts';
import { BehttpError, describe, ignore } from '../../utils/errors.ts';
import { Inbox } from '../../utils/inbox.ts';
import { type Reply, replyOver } from './reply.ts';

/** What BeginReply returns. */
export class ReplyWriter extends DataIO {
  readonly #reply: Reply;
  /** An error's reply may take the place of this one, and must get none of its bytes. */
  readonly #attempt: number;

  constructor(reply: Reply) {
    super();
    this.#reply = reply;
    this.#attempt = reply.attempt;
  }

  override Write(data: string | Uint8Array): number {
    return this.#attempt === this.#reply.attempt ? this.#reply.write(checked(data)) : 0;
  }

  override Flush(): Promise<void> {
    return flush(this.#reply, () => this.#attempt !== this.#reply.attempt);
  }

  /** Ends the reply before MessageReceived settles. */
  override Close(): void {
    if (this.#attempt === this.#reply.attempt) this.#reply.end();
  }
}

/** What GetReplyIO returns: the handler prints its own response, and reads the request's body. */
export class RawReplyIO extends ReplyWriter {
  readonly #body: () => DataIO;

  constructor(reply: Reply, body: () => DataIO) {
    super(reply);
    this.#body = body;
  }

  protected override Pull(): Promise<Buffer | null> {
    return this.#body().Read();
  }
}

/** What BeginReply returns when filters want the body as a stream: written here, read by them. */
export class ReplyPipe extends Inbox {
  /** Whether the handler has written anything. */
  isUsed = false;
  readonly #reply: Reply;
  readonly #emptied: (() => void)[];
  #isDiscarded = false;

  constructor(reply: Reply) {
    const emptied: (() => void)[] = [];
    super({ demand: () => release(emptied) });
    this.#reply = reply;
    this.#emptied = emptied;
  }

  override Write(data: string | Uint8Array): number {
    const { stream, state } = this.#reply;
    if (stream.closed || state === 'cut') return 0;
    const bytes = toBuffer(checked(data));
    if (this.#isDiscarded) return bytes.length;
    if (this.complete) throw replyOver();
    this.isUsed ||= bytes.length > 0;
    this.push(typeof data === 'string' ? bytes : Buffer.from(bytes));
    return bytes.length;
  }

  override Flush(): Promise<void> {
    const emptied = new Promise<void>((resolve) => {
      if (this.starved || this.complete) resolve();
      else this.#emptied.push(resolve);
    });
    return handled(emptied.then(() => flush(this.#reply, () => this.#isDiscarded)));
  }

  override Close(): void {
    this.end();
    release(this.#emptied);
  }

  /** Nobody will read on. Returns whether the handler may still be writing. */
  discard(): boolean {
    if (this.complete) return false;
    this.#isDiscarded = true;
    this.unread.clear();
    this.Close();
    return true;
  }
}

/** The body behind BeginStream. Its `writable` is the handler's. */
export class WritableBody extends DataIO {
  readonly writable: Writable;
  readonly #io: DataIO;
  readonly #whyUnwanted: () => Error;

  constructor(whyUnwanted: () => Error) {
    super();
    const through = new PassThrough();
    this.writable = through.on('pipe', (source: Readable) => tie(source, through));
    this.#io = DataIO.From(through);
    this.#whyUnwanted = whyUnwanted;
  }

  /** With an error, since a library that waits for `finish` would otherwise wait for ever. */
  override Close(): void {
    const { writable } = this;
    writable.destroy(writable.writableFinished ? undefined : this.#whyUnwanted());
  }

  protected override Pull(): Promise<Buffer | null> {
    return this.#io.Read();
  }
}

/** `pipe`, unlike `pipeline`, tells neither end that the other has failed. */
function tie(source: Readable, writable: Writable): void {
  const fail = (error: Error): void => void writable.destroy(error);
  const release = (): void => void source.destroy?.();
  const untie = (unpiped: Readable): void => {
    if (unpiped !== source || writable.destroyed) return;
    source.off('error', fail);
    writable.off('error', release).off('unpipe', untie);
  };
  source.on('error', fail);
  writable.on('error', release).on('unpipe', untie);
}

function release(waiting: (() => void)[]): void {
  for (const resolve of waiting.splice(0)) resolve();
}

function flush(reply: Reply, isReplaced: () => boolean): Promise<void> {
  reply.commit();
  const checkWanted = (): void => {
    if (reply.state === 'cut')
      throw new BehttpError('BEHTTP_CONNECTION_CLOSED', 'The reply was cut.');
    if (isReplaced() || (reply.bodiless && reply.state === 'open')) throw noBodyWanted();
  };
  return handled(reply.stream.drained().then(checkWanted));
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

export function noBodyWanted(): Error {
  return new BehttpError('BEHTTP_CONNECTION_CLOSED', 'This reply needs no more of its body.');
}
