import type { ListenerStats } from '../../handler/stats.ts';
import type { RequestHead } from '../../wire/message.ts';

export const HEARTBEAT_MS = 20;
const UNRESPONSIVE_AFTER_MS = 50;

const LATENCY_BOUNDS = [0.1, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000];

const BEAT = 0;
const DELAY = 1;
const CLOSED = 2;
const REQUESTS = 3;
const LATENCY_SUM = 4;
const ARRIVED = 5;
const LOST = 6;
const STEPS = 7;
const LATENCIES = 8;
const STATUSES = LATENCIES + LATENCY_BOUNDS.length + 1;
const NUMBERS = STATUSES + 1000;

/** Slot 0 names the request whose handler is running. The others name requests that are waiting. */
export const RUNNING_SLOT = 0;
export const SLOTS = 256;
const SLOT_BYTES = 128;

export type Totals = Pick<ListenerStats, 'requests' | 'lost' | 'statuses' | 'latency'>;

/** A monotonic clock in milliseconds that all threads agree on. */
function sharedNow(): number {
  const [seconds, nanoseconds] = process.hrtime();
  return seconds * 1e3 + nanoseconds / 1e6;
}

/**
 * One worker's state in shared memory. Only the worker writes it. The listener reads it at any
 * time, even while the worker is stuck and after it has died.
 */
export class Gauges {
  readonly memory: SharedArrayBuffer;
  readonly #numbers: Float64Array;
  readonly #slots: Uint8Array;
  #worstAt = 0;

  constructor(memory = new SharedArrayBuffer(NUMBERS * 8 + SLOTS * SLOT_BYTES)) {
    this.memory = memory;
    this.#numbers = new Float64Array(memory, 0, NUMBERS);
    this.#slots = new Uint8Array(memory, NUMBERS * 8);
  }

  get lastBeat(): number {
    return this.#read(BEAT);
  }

  get responsive(): boolean {
    return sharedNow() - this.lastBeat < UNRESPONSIVE_AFTER_MS;
  }

  /** The worst recent hold-up, or the present one if that is longer. */
  get eventLoopDelay(): number {
    if (this.lastBeat === 0) return 0;
    return Math.max(this.#read(DELAY), sharedNow() - this.lastBeat - HEARTBEAT_MS);
  }

  /** Rises while the worker gets things done, even if one turn of its event loop takes minutes. */
  get progress(): number {
    return this.#read(STEPS) + this.arrived + this.closed;
  }

  get arrived(): number {
    return this.#read(ARRIVED);
  }

  get closed(): number {
    return this.#read(CLOSED);
  }

  get requests(): number {
    return this.#read(REQUESTS);
  }

  beat(): void {
    const now = sharedNow();
    const late = this.lastBeat === 0 ? 0 : Math.max(0, now - this.lastBeat - HEARTBEAT_MS);
    this.#numbers[BEAT] = now;
    if (late < this.#read(DELAY) && now - this.#worstAt < 1000) return;
    this.#numbers[DELAY] = late;
    this.#worstAt = now;
  }

  countStep(): void {
    this.#add(STEPS, 1);
  }

  countArrived(): void {
    this.#add(ARRIVED, 1);
  }

  countLost(count: number): void {
    this.#add(LOST, count);
  }

  countClosed(): void {
    this.#add(CLOSED, 1);
  }

  countRequest(): void {
    this.#add(REQUESTS, 1);
  }

  countReply(status: number, latency: number): void {
    let bucket = 0;
    while (bucket < LATENCY_BOUNDS.length && latency > (LATENCY_BOUNDS[bucket] as number)) bucket++;
    this.#add(LATENCIES + bucket, 1);
    this.countStep();
    this.#add(LATENCY_SUM, latency);
    this.#add(STATUSES + status, 1);
  }

  /** A slot holds a length, then the method and as much of the target as fits. */
  name(slot: number, { method, target }: RequestHead): void {
    const slots = this.#slots;
    const start = slot * SLOT_BYTES;
    const end = start + SLOT_BYTES;
    let at = start + 1;
    for (let index = 0; index < method.length && at < end - 1; )
      slots[at++] = method.charCodeAt(index++);
    slots[at++] = 0x20;
    for (let index = 0; index < target.length && at < end; )
      slots[at++] = target.charCodeAt(index++);
    slots[start] = at - start - 1;
  }

  clear(slot: number): void {
    this.#slots[slot * SLOT_BYTES] = 0;
  }

  /** The request that the worker is running or, if it is past an `await`, those it may be. */
  suspects(): string[] {
    const names = Array.from({ length: SLOTS }, (_, slot) => {
      const start = slot * SLOT_BYTES + 1;
      return String.fromCharCode(
        ...this.#slots.subarray(start, start + (this.#slots[start - 1] ?? 0)),
      );
    });
    return names[RUNNING_SLOT] ? [names[RUNNING_SLOT]] : names.filter(Boolean);
  }

  addTo(totals: Totals): void {
    const { statuses, latency } = totals;
    totals.requests += this.requests;
    totals.lost += this.#read(LOST);
    latency.sum += this.#read(LATENCY_SUM);
    latency.counts = latency.counts.map((count, bucket) => count + this.#read(LATENCIES + bucket));
    for (let status = 100; status < 1000; status++) {
      const count = this.#read(STATUSES + status);
      if (count > 0) statuses[status] = (statuses[status] ?? 0) + count;
    }
  }

  #read(index: number): number {
    return this.#numbers[index] as number;
  }

  #add(index: number, amount: number): void {
    this.#numbers[index] = this.#read(index) + amount;
  }
}

export function emptyTotals(): Totals {
  const counts = new Array<number>(LATENCY_BOUNDS.length + 1).fill(0);
  return {
    requests: 0,
    lost: 0,
    statuses: {},
    latency: { bounds: [...LATENCY_BOUNDS], counts, sum: 0 },
  };
}
