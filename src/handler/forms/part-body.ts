import { EMPTY } from '../../utils/bytes.ts';
import { DataIO } from '../../utils/data-io.ts';
import { BehttpError, HTTPError } from '../../utils/errors.ts';
import type { PartHead } from './part-head.ts';

const KEPT_BYTES = 64 * 1024;

/** One part's bytes, within the limit, for as long as it is that part's turn. */
export class PartBody extends DataIO {
  readonly #pieces: AsyncGenerator<Buffer>;
  #failure: unknown;
  #skipping: Promise<void> | undefined;
  #skipped = false;

  constructor(content: DataIO, { filename }: PartHead, fileBytes: number) {
    super();
    this.#pieces =
      filename === undefined
        ? content[Symbol.asyncIterator]()
        : limited(content, filename, fileBytes);
  }

  /** Reads past the rest. A little of it is kept, so that a small part can still be read later. */
  skip(): Promise<void> {
    this.#skipping = this.#readRest();
    return this.#skipping;
  }

  async #readRest(): Promise<void> {
    for (let piece = await this.#next(); piece; piece = await this.#next()) {
      this.#skipped ||= this.unread.length + piece.length > KEPT_BYTES;
      if (!this.#skipped) this.unread.push(piece);
    }
  }

  protected override async Pull(): Promise<Buffer | null> {
    if (!this.#skipping) return this.#next();
    await this.#skipping;
    if (!this.#skipped) return null;
    if (this.unread.length > 0) return EMPTY;
    const message = 'The rest of this part was skipped. Read each part before asking for the next.';
    throw new BehttpError('BEHTTP_INVALID_STATE', message);
  }

  /** A generator that has thrown seems to have ended, so the failure is remembered. */
  async #next(): Promise<Buffer | null> {
    const next = await this.#pieces.next().catch((error) => {
      this.#failure = error;
    });
    if (this.#failure) throw this.#failure;
    return next?.value ?? null;
  }
}

async function* limited(content: DataIO, filename: string, limit: number): AsyncGenerator<Buffer> {
  let size = 0;
  for await (const piece of content) {
    size += piece.length;
    if (size > limit) {
      const message = `The file ${JSON.stringify(filename)} is larger than ${limit} bytes.`;
      throw new HTTPError(413, message, { code: 'BEHTTP_BODY_TOO_LARGE' });
    }
    yield piece;
  }
}
