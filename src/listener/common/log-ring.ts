/** Where a piece of a worker's output is bound. `records` are lines of JSON for a logger. */
export const LANES = { stdout: 0, stderr: 1, records: 2 } as const;
export type Lane = (typeof LANES)[keyof typeof LANES];

/** The most that any one queue of output holds. Past it, what comes is dropped and counted. */
export const BACKLOG_BYTES = 16 * 1024 * 1024;
/** What a queue spends on an entry besides its bytes. */
export const ENTRY_BYTES = 128;

const WRITE_AT = 0;
const READ_AT = 1;
const WATCHED = 2;
const SPILLED = 3;
const DROPPED = 4;
const STATE_BYTES = 6 * 4;

const CAPACITY = 512 * 1024;
/** A piece starts with its length times four, plus its lane. */
const HEAD_BYTES = 8;
/** In place of a head: the next piece is at the start. */
const WRAP = 3;

/**
 * One worker's output on its way to the listener's thread. It is shared memory, so writing costs no
 * message, and what was written can be read while the worker is stuck and after it has died.
 */
export class LogRing {
  readonly memory: SharedArrayBuffer;
  readonly #state: Int32Array;
  readonly #bytes: Buffer;
  readonly #heads: DataView;

  constructor(memory = new SharedArrayBuffer(STATE_BYTES + CAPACITY)) {
    this.memory = memory;
    this.#state = new Int32Array(memory, 0, STATE_BYTES / 4);
    this.#bytes = Buffer.from(memory, STATE_BYTES);
    this.#heads = new DataView(memory, STATE_BYTES);
  }

  /** The bytes that found no room here, and are on their way as messages. */
  get spilled(): number {
    return Atomics.load(this.#state, SPILLED);
  }

  get isEmpty(): boolean {
    return Atomics.load(this.#state, READ_AT) === Atomics.load(this.#state, WRITE_AT);
  }

  /** One piece counts as a full backlog at most, so that the sum cannot overflow. */
  countSpilled(bytes: number): void {
    Atomics.add(this.#state, SPILLED, Math.sign(bytes) * Math.min(Math.abs(bytes), BACKLOG_BYTES));
  }

  countDropped(lines: number): void {
    Atomics.add(this.#state, DROPPED, lines);
  }

  takeDropped(): number {
    return Atomics.exchange(this.#state, DROPPED, 0);
  }

  /** Notes whether the listener will look again unasked. Returns what was noted before. */
  setWatched(watched: boolean): boolean {
    return Atomics.exchange(this.#state, WATCHED, watched ? 1 : 0) === 1;
  }

  /** For the worker. False if there is no room. */
  write(lane: Lane, data: string | Uint8Array): boolean {
    const isText = typeof data === 'string';
    const at = this.#findRoom(spaceFor(isText ? data.length * 3 : data.length));
    if (at < 0) return false;
    let { length } = data;
    if (isText) length = this.#bytes.write(data, at + HEAD_BYTES);
    else this.#bytes.set(data, at + HEAD_BYTES);
    this.#heads.setUint32(at, length * 4 + lane, true);
    Atomics.store(this.#state, WRITE_AT, at + spaceFor(length));
    return true;
  }

  /** For the listener. Neighbours in one lane come joined, in memory that `take` may keep. */
  read(take: (lane: Lane, bytes: Buffer) => void): void {
    const end = Atomics.load(this.#state, WRITE_AT);
    let at = Atomics.load(this.#state, READ_AT);
    while (at !== end) {
      const lane = this.#heads.getUint32(at, true) & 3;
      if (lane === WRAP) {
        at = 0;
        continue;
      }
      const start = at;
      let joined = start;
      while (at !== end) {
        const head = this.#heads.getUint32(at, true);
        if ((head & 3) !== lane) break;
        const length = head >>> 2;
        at += spaceFor(length);
        joined += length;
      }
      const bytes = withoutHeads(Buffer.from(this.#bytes.subarray(start, at)), joined - start);
      Atomics.store(this.#state, READ_AT, at);
      take(lane as Lane, bytes);
    }
    Atomics.store(this.#state, READ_AT, end);
  }

  /** Readies it for another worker. */
  reset(): void {
    this.#state.fill(0);
  }

  /** The writer never catches up with the reader, since equal positions mean an empty ring. */
  #findRoom(size: number): number {
    const writeAt = this.#state[WRITE_AT] as number;
    const readAt = Atomics.load(this.#state, READ_AT);
    if (writeAt < readAt) return writeAt + size < readAt ? writeAt : -1;
    if (writeAt + size + HEAD_BYTES <= CAPACITY) return writeAt;
    if (size >= readAt) return -1;
    this.#heads.setUint32(writeAt, WRAP, true);
    return 0;
  }
}

/** Pieces start at whole words: otherwise V8 copies shared memory byte by byte. */
function spaceFor(length: number): number {
  return HEAD_BYTES + Math.ceil(length / 8) * 8;
}

function withoutHeads(pieces: Buffer, total: number): Buffer {
  for (let from = 0, to = 0; to < total; ) {
    const length = pieces.readUInt32LE(from) >>> 2;
    pieces.copyWithin(to, from + HEAD_BYTES, from + HEAD_BYTES + length);
    from += spaceFor(length);
    to += length;
  }
  return pieces.subarray(0, total);
}

/** Losses are counted in lines. Text without an end of line counts as one. */
export function countLines(bytes: Buffer): number {
  let lines = 0;
  for (let at = bytes.indexOf(10); at >= 0; at = bytes.indexOf(10, at + 1)) lines++;
  return Math.max(lines, 1);
}
