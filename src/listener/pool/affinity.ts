import type { Incoming } from '../handoff/incoming.ts';
import type { Settings } from '../settings.ts';
import type { WaitingLine } from './waiting-line.ts';
import type { WorkerHandle } from './worker-handle.ts';

export type Waiting = Pick<WaitingLine, 'length' | 'join' | 'advance' | 'emptied' | 'refuseAll'>;

/**
 * Sends all connections from one address to one seat, which a worker holds and its replacement
 * inherits. Each seat has a line of its own, so that a stuck worker holds up only its own clients.
 */
export class Affinity implements Waiting {
  readonly #settings: Settings;
  readonly #workers: Set<WorkerHandle>;
  readonly #newLine: () => WaitingLine;
  readonly #holders: WorkerHandle[] = [];
  readonly #lines = new Map<number, WaitingLine>();
  /** A connection that is reset while it waits forgets its address. */
  readonly #seats = new WeakMap<Incoming, number>();

  constructor(settings: Settings, workers: Set<WorkerHandle>, newLine: () => WaitingLine) {
    this.#settings = settings;
    this.#workers = workers;
    this.#newLine = newLine;
  }

  get length(): number {
    let length = 0;
    for (const line of this.#lines.values()) length += line.length;
    return length;
  }

  /** The one worker that may take the connection, or none while that is being replaced. */
  workersFor(incoming: Incoming): WorkerHandle[] {
    const seat = this.#seats.get(incoming) ?? this.#seatOf(incoming);
    const holder = this.#holders[seat];
    if (holder?.state === 'serving') return [holder];
    for (const worker of this.#workers) {
      if (worker.state !== 'serving' || this.#holders.includes(worker)) continue;
      this.#holders[seat] = worker;
      return [worker];
    }
    return [];
  }

  join(incoming: Incoming): void {
    const seat = this.#seatOf(incoming);
    const line = this.#lines.get(seat) ?? this.#newLine();
    this.#lines.set(seat, line);
    this.#seats.set(incoming, seat);
    line.join(incoming);
  }

  advance(): void {
    for (const line of this.#lines.values()) line.advance();
  }

  async emptied(): Promise<void> {
    await Promise.all([...this.#lines.values()].map((line) => line.emptied()));
  }

  refuseAll(): void {
    for (const line of this.#lines.values()) line.refuseAll();
  }

  #seatOf({ remoteAddress = '' }: Incoming): number {
    return hash(remoteAddress) % Math.max(this.#settings.workers, 1);
  }
}

/** FNV-1a. Its low bits depend only on the low bits of each character, so the high are folded in. */
function hash(text: string): number {
  let value = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) {
    value = Math.imul(value ^ text.charCodeAt(at), 0x01000193);
  }
  return (value ^ (value >>> 16)) >>> 0;
}
