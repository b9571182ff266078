import { EMPTY } from './bytes.ts';
import { DataIO } from './data-io.ts';

/** Whoever fills an Inbox. */
export interface Supplier {
  /** A reader has used up what was there and is waiting: let more come. */
  demand(): void;
}

/** A readable DataIO that a connection fills as a body arrives. */
export class Inbox extends DataIO {
  /** The last byte has arrived, though it may not have been read. */
  complete = false;
  /** A reader has been told that nothing is left. */
  exhausted = false;
  error: Error | undefined;
  readonly #supplier: Supplier;
  #waiting: (() => void)[] = [];

  constructor(supplier: Supplier) {
    super();
    this.#supplier = supplier;
  }

  /** Whether a reader is waiting. Only then is the peer's silence the peer's fault. */
  get starved(): boolean {
    return this.#waiting.length > 0;
  }

  push(piece: Buffer): void {
    if (this.error) return;
    this.unread.push(piece);
    this.#wake();
  }

  end(): void {
    this.complete = true;
    this.#wake();
  }

  /** Readers get what has already arrived, and then `error`. A complete body cannot fail. */
  fail(error: Error): void {
    if (!this.complete) this.error ??= error;
    this.#wake();
  }

  /** Resolves at the next piece or at the end, and rejects if the body has failed. */
  async arrival(): Promise<void> {
    if (!this.complete && !this.error) {
      await new Promise<void>((resolve) => {
        this.#waiting.push(resolve);
        this.#supplier.demand();
      });
      if (this.unread.length > 0) return;
    }
    if (this.error) throw this.error;
  }

  protected override async Pull(): Promise<Buffer | null> {
    await this.arrival();
    this.exhausted = this.complete && this.unread.length === 0;
    // Pieces go straight into `unread`, where Read looks next.
    return this.complete ? null : EMPTY;
  }

  #wake(): void {
    if (this.#waiting.length === 0) return;
    const waiting = this.#waiting;
    this.#waiting = [];
    for (const resolve of waiting) resolve();
  }
}
