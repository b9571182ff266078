/** The most that may be on its way to one worker, and from one. Past it, messages are dropped. */
export const MAILBOX_BYTES = 32 * 1024 * 1024;

const WAYS = { toWorker: 0, fromWorker: 1 } as const;
const DROPPED = 2;
const TOPICS = 3;
const BUCKETS = 4096;

type Way = keyof typeof WAYS;

/**
 * What a worker subscribes to, and how much is on its way. It is shared memory, so a subscription
 * counts from the moment it is made, and the backlog of a stuck worker is known.
 */
export class Mailbox {
  readonly memory: SharedArrayBuffer;
  readonly #counts: Int32Array;

  constructor(memory = new SharedArrayBuffer((TOPICS + BUCKETS) * 4)) {
    this.memory = memory;
    this.#counts = new Int32Array(memory);
  }

  countSubscribers(topic: string, change: number): void {
    Atomics.add(this.#counts, bucketOf(topic), change);
  }

  /** Topics can share a bucket, which costs a needless message and never loses one. */
  wants(topic: string): boolean {
    return Atomics.load(this.#counts, bucketOf(topic)) > 0;
  }

  /** Calls `send` if there is room. The receiver must call `arrived`. */
  post(way: Way, size: number, send: () => void): boolean {
    if (Atomics.load(this.#counts, WAYS[way]) >= MAILBOX_BYTES) return false;
    send();
    Atomics.add(this.#counts, WAYS[way], Math.min(size, MAILBOX_BYTES));
    return true;
  }

  arrived(way: Way, size: number): void {
    Atomics.sub(this.#counts, WAYS[way], Math.min(size, MAILBOX_BYTES));
  }

  countDropped(): void {
    Atomics.add(this.#counts, DROPPED, 1);
  }

  takeDropped(): number {
    return Atomics.exchange(this.#counts, DROPPED, 0);
  }
}

/** FNV-1a. */
function bucketOf(topic: string): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < topic.length; at++) hash = Math.imul(hash ^ topic.charCodeAt(at), 16777619);
  return TOPICS + ((hash >>> 0) % BUCKETS);
}
