import type { MessagePort } from 'node:worker_threads';
import { Batch } from './batch.ts';
import { type Answer, RECEIPT, UNREAD_BYTES } from './crossing.ts';

/** A receipt is asked for this seldom, so that small answers cost nothing more. */
const RECEIPT_BYTES = 1024 * 1024;

/** A thread that calls a looper, and how many bytes of answers it has yet to read. */
export class Caller<Message> {
  /** Its messages whose turn came while it was behind, in order. */
  readonly held: Message[] = [];
  /** Set when no receipt can be waited for: the thread has gone, or the looper is quitting. */
  isExcused = false;

  readonly #answers: Batch<Answer>;
  #unread = 0;
  #unasked = 0;

  constructor(port: MessagePort) {
    this.#answers = new Batch(port);
  }

  get isBehind(): boolean {
    return this.#unread >= UNREAD_BYTES && !this.isExcused;
  }

  answer(answer: Answer, size = 0): void {
    this.#answers.add(answer);
    this.#unread += size;
    this.#unasked += size;
    if (this.#unasked < RECEIPT_BYTES) return;
    this.#answers.add([RECEIPT, this.#unasked]);
    this.#unasked = 0;
  }

  hasRead(bytes: number): void {
    this.#unread -= bytes;
  }
}
