import { ignore } from '../../utils/errors.ts';
import { startTimer } from '../../utils/turn.ts';

/** A moment that can be brought forward, and never put off. */
export class Deadline {
  readonly passed: Promise<void>;
  #at = Infinity;
  #timer: NodeJS.Timeout | undefined;
  #pass: () => void = ignore;

  constructor(delay = Infinity) {
    this.passed = new Promise((resolve) => {
      this.#pass = resolve;
    });
    this.within(delay);
  }

  within(delay: number): void {
    if (performance.now() + delay >= this.#at) return;
    this.#at = performance.now() + delay;
    clearTimeout(this.#timer);
    this.#timer = startTimer(delay, this.#pass);
  }

  cancel(): void {
    this.#at = -Infinity;
    clearTimeout(this.#timer);
  }
}
