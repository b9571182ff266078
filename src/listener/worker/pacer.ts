import { performance } from 'node:perf_hooks';
import { afterThisTurn } from '../../utils/turn.ts';

/** A long turn lets more through, so that a busy thread still starts 500 handshakes a second. */
const MS_PER_START = 2;

/**
 * Spreads the starts of TLS handshakes over turns of the event loop. A burst of them in one turn
 * would hold up every reply, and each client of the burst would wait for all others at each step.
 */
export class Pacer {
  readonly #waiting: (() => void)[] = [];
  #isWatching = false;

  /** Undefined if the caller may start at once. Otherwise it resolves in a later turn, in order. */
  wait(): Promise<void> | undefined {
    if (this.#isWatching) return new Promise((start) => this.#waiting.push(start));
    this.#watchTurn();
    return undefined;
  }

  #watchTurn(): void {
    const began = performance.now();
    this.#isWatching = true;
    afterThisTurn(() => this.#turnEnded(performance.now() - began));
  }

  #turnEnded(took: number): void {
    this.#isWatching = false;
    if (this.#waiting.length === 0) return;
    this.#watchTurn();
    for (const start of this.#waiting.splice(0, 1 + Math.floor(took / MS_PER_START))) start();
  }
}
