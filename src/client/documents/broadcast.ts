import type { DataIO } from '../../utils/data-io.ts';
import { lengthMismatch } from '../failures.ts';
import { copy } from '../request/payload.ts';
import type { SourceDocument } from './documents.ts';

interface Member {
  readonly out: DataIO;
  resolve(): void;
  reject(error: unknown): void;
}

/** How long the first destination waits for the others, which may be queued behind it. */
const GATHERING = 1000;

/**
 * Reads a document once and writes it to several uploads, at the pace of the slowest.
 * An upload that comes late, or comes again after a redirect or a challenge, reads it anew.
 */
export class Broadcast {
  readonly #document: SourceDocument;
  readonly #reopen: () => Promise<SourceDocument>;
  /** The destinations that have neither joined nor failed. */
  readonly #awaited: Set<number>;
  readonly #members = new Set<Member>();
  #started = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(document: SourceDocument, count: number, reopen: () => Promise<SourceDocument>) {
    this.#document = document;
    this.#reopen = reopen;
    this.#awaited = new Set(Array(count).keys());
  }

  async writeTo(index: number, out: DataIO): Promise<void> {
    if (this.#started) {
      const { body } = await this.#reopen();
      return copy(body, out, this.#document.length).finally(() => body.Close());
    }
    return new Promise((resolve, reject) => {
      this.#members.add({ out, resolve, reject });
      this.#timer ??= setTimeout(() => this.#start(), GATHERING);
      this.stopAwaiting(index);
    });
  }

  stopAwaiting(index: number): void {
    this.#awaited.delete(index);
    if (this.#awaited.size === 0) this.#start();
  }

  /** Ends the reading, even if it is waiting for a source that has stalled. */
  cancel(): void {
    this.#document.body.Close();
  }

  #start(): void {
    if (this.#started) return;
    this.#started = true;
    clearTimeout(this.#timer);
    this.#run()
      .then(
        () => [...this.#members].map((member) => member.resolve()),
        (error) => [...this.#members].map((member) => member.reject(error)),
      )
      .finally(() => this.cancel());
  }

  async #run(): Promise<void> {
    const { body, length } = this.#document;
    for (let copied = 0; this.#members.size > 0; ) {
      const piece = await body.Read();
      if (piece === null) return;
      copied += piece.length;
      if (copied === length && (await body.Read()) !== null) throw lengthMismatch(length, 'more');
      await Promise.all([...this.#members].map((member) => this.#feed(member, piece)));
    }
  }

  async #feed(member: Member, piece: Buffer): Promise<void> {
    try {
      member.out.Write(piece);
      await member.out.Flush();
    } catch (error) {
      this.#members.delete(member);
      member.reject(error);
    }
  }
}
