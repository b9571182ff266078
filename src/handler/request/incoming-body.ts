import { ByteBuilder } from '../../utils/bytes.ts';
import { BehttpError } from '../../utils/errors.ts';
import { Inbox, type Supplier } from '../../utils/inbox.ts';
import { bodyTooLarge } from '../../wire/faults.ts';
import type { Fields } from '../../wire/fields.ts';

/** A handler may look at this much of a body as a stream, and the next still gets all of it. */
const PEEK_BYTES = 64 * 1024;

/**
 * The one owner of a request's body. A connection feeds it, and readers take turns: each new one
 * starts at the first byte or, where that is gone, gets an error. None gets the rest as the whole.
 */
export class IncomingBody {
  /** The bytes that have arrived. */
  received = 0;
  trailers: Fields | undefined;
  /** Goes up whenever the body is handed on, so that what the last reader kept can be dropped. */
  turn = 0;

  readonly #supplier: Supplier;
  #inbox: Inbox;
  #reader: object | undefined;
  /** All that has arrived, from the time that a reader streams it until it has read too much. */
  #history: ByteBuilder | undefined;
  #historyLimit = PEEK_BYTES;
  #isGathering = false;

  constructor(supplier: Supplier) {
    this.#supplier = supplier;
    this.#inbox = this.#newInbox();
  }

  /** The last byte has arrived, though it may not have been read. */
  get complete(): boolean {
    return this.#inbox.complete;
  }

  get error(): Error | undefined {
    return this.#inbox.error;
  }

  /** Whether a reader is waiting. Only then is the client's silence the client's fault. */
  get starved(): boolean {
    return this.#inbox.starved;
  }

  get unread(): { readonly length: number } {
    return this.#inbox.unread;
  }

  /** The bytes that readers have taken. */
  get taken(): number {
    return this.received - this.#inbox.unread.length;
  }

  push(piece: Buffer): void {
    if (this.error) return;
    if (this.#history && this.taken > this.#historyLimit) this.#history = undefined;
    this.#history?.append(piece);
    this.received += piece.length;
    this.#inbox.push(piece);
  }

  end(trailers?: Fields): void {
    this.trailers = trailers;
    this.#inbox.end();
  }

  fail(error: Error): void {
    this.#inbox.fail(error);
  }

  /** Resolves at the next piece or at the end, and takes nothing. */
  arrival(): Promise<void> {
    return this.#inbox.arrival();
  }

  /** The stream that `reader` is in the middle of, if it is the present reader. */
  streamOf(reader: object): Inbox | undefined {
    return this.#reader === reader ? this.#inbox : undefined;
  }

  /** Lets this much be read as a stream, and then be read again. */
  keep(maxBytes: number): void {
    this.#historyLimit = Math.max(this.#historyLimit, maxBytes);
  }

  open(reader: object): Inbox {
    if (!this.#claim(reader)) return this.#failedInbox(alreadyRead());
    if (!this.#history && this.taken === 0 && !this.#isGathering) {
      this.#history = new ByteBuilder();
      this.#history.append(this.#joinUnread());
    }
    return this.#inbox;
  }

  /** What `reader` has not read, once all of it has arrived. It stays there to be read again. */
  gather(reader: object, maxBytes: number): Buffer | Promise<Buffer> {
    if (!this.#claim(reader)) throw alreadyRead();
    if (!this.complete) return this.#gatherRest(maxBytes);
    if (this.unread.length > maxBytes) throw bodyTooLarge('bufferedBytes', maxBytes);
    return this.#joinUnread();
  }

  /** The present reader is done. Whoever reads next starts at the first byte. */
  handOn(): void {
    this.#reader = undefined;
    this.turn++;
  }

  async #gatherRest(maxBytes: number): Promise<Buffer> {
    const inbox = this.#inbox;
    const whole = new ByteBuilder();
    this.#isGathering = true;
    try {
      for (let piece = await inbox.Read(); piece !== null; piece = await inbox.Read()) {
        whole.append(piece);
        if (whole.length > maxBytes) throw bodyTooLarge('bufferedBytes', maxBytes);
      }
      return whole.peek();
    } finally {
      this.#isGathering = false;
      inbox.unread.unshift(whole.peek());
    }
  }

  /** Returns false if the body has been read and cannot be read again. */
  #claim(reader: object): boolean {
    if (this.#reader === reader) return true;
    if (this.#isGathering || (this.taken > 0 && !this.#history)) return false;
    // Whoever has opened the stream may still hold it, though it has read nothing yet.
    if (this.#history) this.#rewind(this.#history.peek());
    this.#reader = reader;
    return true;
  }

  #rewind(start: Buffer): void {
    const earlier = this.#inbox;
    this.#inbox = this.#newInbox();
    this.#inbox.push(start);
    if (earlier.complete) this.#inbox.end();
    else if (earlier.error) this.#inbox.fail(earlier.error);
    // Whoever still holds the earlier stream must not take its end for the body's.
    else earlier.fail(takenOver());
  }

  #joinUnread(): Buffer {
    const { unread } = this.#inbox;
    const bytes = unread.shiftAll();
    unread.push(bytes);
    return bytes;
  }

  #newInbox(): Inbox {
    const inbox = new Inbox(this.#supplier);
    inbox.isRequestBody = true;
    return inbox;
  }

  #failedInbox(error: Error): Inbox {
    const inbox = this.#newInbox();
    inbox.fail(error);
    return inbox;
  }
}

function alreadyRead(): Error {
  return new BehttpError(
    'BEHTTP_INVALID_STATE',
    'Another handler or hook has read the body as a stream, or is reading it. ' +
      'To pass a body on after reading it, await Bytes(), Text(), Json() or Form() there.',
  );
}

function takenOver(): Error {
  const message = 'The body has been passed on to another reader. Finish reading before PassTo.';
  return new BehttpError('BEHTTP_INVALID_STATE', message);
}
