const [BEATS, METHOD] = [0, 1];

/** How often an idle looper shows that it is alive. */
export const PULSE_MS = 100;

/** A looper's signs of life, in shared memory, which its supervisor can read while it is stuck. */
export class Pulse {
  readonly memory: SharedArrayBuffer;
  readonly #cells: Int32Array;

  constructor(memory = new SharedArrayBuffer(8)) {
    this.memory = memory;
    this.#cells = new Int32Array(memory);
  }

  get beats(): number {
    return Atomics.load(this.#cells, BEATS);
  }

  /** The index of the method that is running, or -1. */
  get method(): number {
    return Atomics.load(this.#cells, METHOD) - 1;
  }

  beat(method = -1): void {
    Atomics.store(this.#cells, METHOD, method + 1);
    Atomics.add(this.#cells, BEATS, 1);
  }
}
