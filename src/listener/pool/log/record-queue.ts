import { BACKLOG_BYTES, ENTRY_BYTES } from '../../common/log-ring.ts';

/** A slow logger gets the thread for this long at a time. Connections are accepted in between. */
const SLICE_MS = 4;

/** Workers' records, one to a line, that wait for a logger in the listener's thread. */
export class RecordQueue {
  readonly #write: (line: string) => void;
  readonly #batches: Buffer[] = [];
  #bytes = 0;
  /** How much of the first batch has been written. */
  #at = 0;
  /** When this turn's slice ends, if it has begun. */
  #sliceEnd: number | undefined;

  constructor(write: (line: string) => void) {
    this.#write = write;
  }

  get isEmpty(): boolean {
    return this.#batches.length === 0;
  }

  /** False if it is full. */
  add(batch: Buffer): boolean {
    if (this.#bytes >= BACKLOG_BYTES) return false;
    this.#batches.push(batch);
    this.#bytes += batch.length + ENTRY_BYTES;
    this.#work();
    return true;
  }

  writeUntil(deadline: number): void {
    for (let batch = this.#batches[0]; batch; batch = this.#batches[0]) {
      const end = batch.indexOf(10, this.#at);
      const line = batch.toString('utf8', this.#at, end);
      this.#at = end + 1;
      if (this.#at === batch.length) {
        this.#batches.shift();
        this.#bytes -= batch.length + ENTRY_BYTES;
        this.#at = 0;
      }
      this.#write(line);
      if (performance.now() >= deadline) return;
    }
  }

  /** Empties it, and returns what was left. */
  abandon(): Buffer {
    const rest = Buffer.concat(this.#batches.splice(0)).subarray(this.#at);
    this.#bytes = 0;
    this.#at = 0;
    return rest;
  }

  #work(): void {
    if (this.isEmpty) return;
    if (this.#sliceEnd === undefined) {
      this.#sliceEnd = performance.now() + SLICE_MS;
      setImmediate(() => {
        this.#sliceEnd = undefined;
        this.#work();
      });
    }
    if (performance.now() < this.#sliceEnd) this.writeUntil(this.#sliceEnd);
  }
}
