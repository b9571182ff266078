import { performance } from 'node:perf_hooks';
import { type Gauges, HEARTBEAT_MS } from '../common/gauges.ts';
import type { Timeouts } from '../settings.ts';

export const LONGEST_SWEEP_MS = 200;

/** A thread's one timer: it beats the heart, and has the timeouts swept. */
export class Pulse {
  readonly #gauges: Gauges;
  readonly #sweep: (now: number) => void;
  #sweepEvery: number;
  #sweptAt = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(gauges: Gauges, timeouts: Timeouts, sweep: (now: number) => void) {
    const { head, idle, body, write, handshake } = timeouts;
    this.#gauges = gauges;
    this.#sweep = sweep;
    this.#sweepEvery = Math.min(LONGEST_SWEEP_MS, Math.min(head, idle, body, write, handshake) / 4);
  }

  start(): void {
    this.#gauges.beat();
    this.#timer = setInterval(() => this.#tick(), HEARTBEAT_MS).unref();
  }

  sweepOnEveryBeat(): void {
    this.#sweepEvery = 0;
  }

  keepThreadAlive(wanted: boolean): void {
    if (wanted) this.#timer?.ref();
    else this.#timer?.unref();
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #tick(): void {
    const now = performance.now();
    this.#gauges.beat();
    if (now - this.#sweptAt < this.#sweepEvery) return;
    this.#sweptAt = now;
    // After a hold-up of our own, what clients sent meanwhile must be read before they are judged.
    setImmediate(this.#sweep, now);
  }
}
