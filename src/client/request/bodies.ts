// The DataIOs that a response's body can be.
import { EMPTY } from '../../utils/bytes.ts';
import { DataIO } from '../../utils/data-io.ts';
import { Inbox, type Supplier } from '../../utils/inbox.ts';
import type { Fields } from '../../wire/fields.ts';
import { aborted } from '../failures.ts';

export interface BodySupplier extends Supplier {
  /** Nobody wants the rest. */
  abandon(): void;
}

/** A body as it arrives on a connection. */
export class ArrivingBody extends Inbox {
  trailers: Fields | undefined;
  readonly #supplier: BodySupplier;

  constructor(supplier: BodySupplier) {
    super(supplier);
    this.#supplier = supplier;
  }

  override Close(): void {
    if (!this.complete) this.#supplier.abandon();
  }

  override [Symbol.asyncIterator](): AsyncGenerator<Buffer, void, undefined> {
    return piecesThenClose(this);
  }
}

/** A body that is made from another as it is read. */
export class DerivedBody extends DataIO {
  readonly #source: DataIO;
  readonly #pieces: AsyncGenerator<Buffer, void, undefined>;
  #error: unknown;
  #ended = false;

  constructor(source: DataIO, pieces: AsyncGenerator<Buffer, void, undefined>) {
    super();
    this.#source = source;
    this.#pieces = pieces;
  }

  override Close(): void {
    if (this.#ended) return;
    this.#error ??= aborted('closing its body');
    this.#source.Close();
    void this.#pieces.return();
  }

  override [Symbol.asyncIterator](): AsyncGenerator<Buffer, void, undefined> {
    return piecesThenClose(this);
  }

  protected override async Pull(): Promise<Buffer | null> {
    try {
      const { done, value } = await this.#pieces.next();
      if (!done) return value;
    } catch (error) {
      this.#error ??= error;
      this.#source.Close();
    }
    // A generator that has thrown looks finished to the next reader.
    if (this.#error) throw this.#error;
    this.#ended = true;
    return null;
  }
}

/** A body that a filter gets, which knows whether some of it is gone. */
export class WatchedBody extends DataIO {
  readonly #source: DataIO;
  #pulled = 0;
  #reads = 0;

  constructor(source: DataIO) {
    super();
    this.#source = source;
  }

  get isIntact(): boolean {
    return this.#reads === 0 && this.#pulled <= this.unread.length;
  }

  override Close(): void {
    this.#source.Close();
  }

  override [Symbol.asyncIterator](): AsyncGenerator<Buffer, void, undefined> {
    return piecesThenClose(this);
  }

  protected override async Pull(): Promise<Buffer | null> {
    this.#reads++;
    const piece = await this.#source.Read().finally(() => this.#reads--);
    this.#pulled += piece?.length ?? 0;
    return piece;
  }
}

/** Leaving a `for await` early frees the connection, as it does with Node's own streams. */
async function* piecesThenClose(body: DataIO): AsyncGenerator<Buffer, void, undefined> {
  try {
    for (let piece = await body.Read(); piece !== null; piece = await body.Read()) yield piece;
  } finally {
    body.Close();
  }
}

/** All that is left of a body, if its end has already arrived. It stays to be read. */
export function peekWhole(body: DataIO, maxBytes: number): Buffer | undefined {
  if (!(body instanceof Inbox) || !body.complete || body.unread.length > maxBytes) return undefined;
  const { unread } = body;
  let whole = unread.shift() ?? EMPTY;
  if (unread.length > 0) {
    const pieces = [whole];
    for (let piece = unread.shift(); piece; piece = unread.shift()) pieces.push(piece);
    whole = Buffer.concat(pieces);
  }
  unread.unshift(whole);
  return whole;
}
