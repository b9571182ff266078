import { DataIO, readAll } from '../../utils/data-io.ts';
import { BehttpError } from '../../utils/errors.ts';
import type { Inbox } from '../../utils/inbox.ts';
import { bodyTooLarge } from '../../wire/faults.ts';
import type { RequestHead } from '../../wire/message.ts';
import type { Limits } from '../server.ts';
import { checkDeclaredSize, contentCodings, inflated } from './body.ts';
import type { IncomingBody } from './incoming-body.ts';

/** One handler's reading of a body. Its calls go on from one another, and from no one else's. */
export class BodyReader {
  readonly head: RequestHead;
  readonly limits: Readonly<Limits>;
  readonly body: IncomingBody;

  #bytes: Buffer | Promise<Buffer> | undefined;
  /** The body's turn when `#bytes` got only what a stream had left, and when a form used it up. */
  #restIn: number | undefined;
  #parsedIn: number | undefined;

  constructor(head: RequestHead, limits: Readonly<Limits>, body: IncomingBody) {
    this.head = head;
    this.limits = limits;
    this.body = body;
  }

  get stream(): Inbox {
    return this.body.open(this);
  }

  /** What `stream` has yet to give: Infinity until the end of a body of unknown length. */
  get remaining(): number {
    const { body, head } = this;
    const toCome = head.bodyLength < 0 ? Infinity : head.bodyLength - body.received;
    const atHand = body.streamOf(this)?.unread.length ?? body.received;
    return (body.complete ? 0 : toCome) + atHand;
  }

  /** The body, inflated. It makes no promise where all has arrived. */
  bytes(): Buffer | Promise<Buffer> {
    this.#bytes = this.#kept() ?? this.#gather();
    return this.#bytes;
  }

  /** The body, inflated, for a form's parser. Call `parsed` when that is done. */
  async toParse(): Promise<DataIO> {
    const kept = this.#kept();
    if (kept) return DataIO.From(await kept);
    const codings = this.#begin();
    this.#parsedIn = this.body.turn;
    return inflated(this.body.open(this), codings, this.limits.bodyBytes);
  }

  /** For a parser whose result is held in memory anyway: the next reader gets the body too. */
  keepWhole(): void {
    this.body.keep(this.limits.bufferedBytes);
  }

  parsed(): void {
    if (this.#parsedIn !== this.body.turn) return;
    this.body.handOn();
    this.#parsedIn = this.body.turn;
  }

  #kept(): Buffer | Promise<Buffer> | undefined {
    return (this.#restIn ?? this.body.turn) === this.body.turn ? this.#bytes : undefined;
  }

  #gather(): Buffer | Promise<Buffer> {
    const { body, limits } = this;
    checkDeclaredSize(this.head, limits);
    const codings = this.#begin();
    this.#restIn = body.streamOf(this) && body.taken > 0 ? body.turn : undefined;
    const raw = body.gather(this, limits.bufferedBytes);
    return codings.length === 0 ? raw : this.#inflate(raw, codings);
  }

  async #inflate(raw: Buffer | Promise<Buffer>, codings: string[]): Promise<Buffer> {
    const { bodyBytes, bufferedBytes } = this.limits;
    return readAll(inflated(DataIO.From(await raw), codings, bodyBytes), bufferedBytes, () =>
      bodyTooLarge('bufferedBytes', bufferedBytes),
    );
  }

  /** Returns the body's content codings. */
  #begin(): string[] {
    if (this.#parsedIn === this.body.turn) throw usedUp();
    // After a stream that was read to its end, nobody means the nothing that is left of it.
    if (this.body.streamOf(this)?.exhausted) this.body.handOn();
    return contentCodings(this.head);
  }
}

function usedUp(): Error {
  const message = 'The body has been read as a form. To have both, call Bytes() or Text() first.';
  return new BehttpError('BEHTTP_INVALID_STATE', message);
}
