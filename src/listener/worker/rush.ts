import { performance } from 'node:perf_hooks';
import { type Deferred, defer } from '../../utils/turn.ts';

/** A rush is this many replies running, each within `GAP_MS` of the one before. */
const STREAK = 16;
const GAP_MS = 0.25;
/** How long further requests are taken on while a reply waits. */
const PATIENCE_MS = 1;

/**
 * While a thread is kept busy by quick requests, their replies leave together. The system's code
 * and ours then each stay in the processor's caches, and a proxy on this machine is woken once.
 */
class Rush implements Deferred {
  #waiting: Deferred[] = [];
  #waitingSince = 0;
  #repliedAt = 0;
  #streak = 0;
  #sendsAtExit = false;

  /** Notes that a reply is complete. Returns whether it may wait for others. */
  replied(now: number): boolean {
    this.#streak = now - this.#repliedAt < GAP_MS ? this.#streak + 1 : 0;
    this.#repliedAt = now;
    const isOn = this.#streak >= STREAK;
    if (!isOn || now - this.#waitingSince > PATIENCE_MS) this.atTurnEnd();
    return isOn;
  }

  /** Calls `output.atTurnEnd()` at the end of this turn, or sooner. */
  add(output: Deferred): void {
    if (this.#waiting.push(output) > 1) return;
    this.#waitingSince = this.#repliedAt;
    defer(this);
    if (!this.#sendsAtExit) process.on('exit', () => this.atTurnEnd());
    this.#sendsAtExit = true;
  }

  atTurnEnd(): void {
    const waiting = this.#waiting;
    if (waiting.length === 0) return;
    this.#waiting = [];
    for (const output of waiting) output.atTurnEnd();
    // The time that this took is no lull.
    this.#repliedAt = performance.now();
  }
}

export const rush: Rush = new Rush();
