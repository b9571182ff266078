import { ByteBuilder } from '../../utils/bytes.ts';
import type { DataIO } from '../../utils/data-io.ts';
import { ignore } from '../../utils/errors.ts';

const BATCH_BYTES = 64 * 1024;
/** How long a batch's first byte waits for company. */
const BATCH_MS = 4;

/** Reads a source ahead, and joins the pieces that come without a pause. */
export class Batches {
  readonly #source: DataIO;
  readonly #batch = new ByteBuilder();
  #end: { error: unknown } | 'whole' | undefined;
  #isReading = false;
  #timer: NodeJS.Timeout | undefined;
  #isDue = false;
  #wake: () => void = ignore;

  constructor(source: DataIO) {
    this.#source = source;
  }

  /** Null at the end. A failure comes after all that was read before it. */
  async next(): Promise<Buffer | null> {
    if (!this.#isReading && !this.#end) void this.#read();
    if (!this.#isDue && !this.#end) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#isDue = false;
    if (this.#batch.length > 0) return this.#batch.take();
    if (typeof this.#end === 'object') throw this.#end.error;
    return null;
  }

  stop(): void {
    this.#end ??= 'whole';
    this.#markDue();
  }

  async #read(): Promise<void> {
    this.#isReading = true;
    try {
      while (!this.#end && this.#batch.length < BATCH_BYTES) {
        const piece = await this.#source.Read();
        if (piece === null) this.#end ??= 'whole';
        else this.#add(piece);
      }
    } catch (error) {
      this.#end ??= { error };
    }
    this.#isReading = false;
    this.#markDue();
  }

  #add(piece: Buffer): void {
    // A ByteBuilder keeps its first piece as it is, and the source may fill that again.
    this.#batch.append(this.#batch.length === 0 ? Buffer.from(piece) : piece);
    this.#timer ??= setTimeout(() => this.#markDue(), BATCH_MS);
  }

  #markDue(): void {
    this.#isDue = true;
    this.#wake();
  }
}
