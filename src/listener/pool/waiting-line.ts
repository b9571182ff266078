import type { Incoming } from '../handoff/incoming.ts';

export const MAX_WAITING = 16_384;
/** How often those who wait look again. */
const RETRY_MS = 2;

export interface Usher {
  /** Returns whether a worker has taken the connection, which has waited `since` then. */
  place(incoming: Incoming, since: number): boolean;
  refuse(incoming: Incoming): void;
  /** Some are still waiting. */
  needWorkers(count: number): void;
}

/** Accepted connections that no worker could take yet, in the order in which they came. */
export class WaitingLine {
  readonly #usher: Usher;
  readonly #patience: number;
  /** When each began to wait. */
  readonly #waiting = new Map<Incoming, number>();
  #retry: NodeJS.Timeout | undefined;
  #onEmpty: (() => void) | undefined;

  constructor(usher: Usher, patience: number) {
    this.#usher = usher;
    this.#patience = patience;
  }

  get length(): number {
    return this.#waiting.size;
  }

  join(incoming: Incoming): void {
    if (this.length >= MAX_WAITING) this.#usher.refuse(incoming);
    else this.#waiting.set(incoming, performance.now());
    this.advance();
  }

  advance(): void {
    for (const [incoming, since] of this.#waiting) {
      if (!this.#usher.place(incoming, since)) {
        if (performance.now() - since <= this.#patience) break;
        this.#usher.refuse(incoming);
      }
      this.#waiting.delete(incoming);
    }
    if (this.length === 0) {
      this.#onEmpty?.();
      return;
    }
    this.#usher.needWorkers(this.length);
    this.#retry ??= setTimeout(() => {
      this.#retry = undefined;
      this.advance();
    }, RETRY_MS);
  }

  emptied(): Promise<void> {
    return new Promise((resolve) => {
      this.#onEmpty = resolve;
      this.advance();
    });
  }

  refuseAll(): void {
    clearTimeout(this.#retry);
    this.#retry = undefined;
    for (const incoming of this.#waiting.keys()) this.#usher.refuse(incoming);
    this.#waiting.clear();
  }
}
