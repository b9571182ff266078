import { flood } from './protocol.ts';

/** Browsers stay far below this: they cancel and reorder a few hundred streams at a time. */
const LEAST_BURST = 1000;
const PER_SECOND = 50;
/** A DATA frame that the client's window cut to less than this is a dribble, and earns nothing. */
const WORTHWHILE_BYTES = 256;

/**
 * Bounds what a client may ask for that serves no request (RFC 9113 §10.5). Each kind has a credit,
 * which useful work and the passing of time refill. Overdrawing one throws, to end the connection.
 */
export class FloodGuard {
  readonly #burst: number;
  #resets: number;
  #idleFrames: number;
  #windowUpdates: number;

  constructor(streams: number) {
    this.#burst = Math.max(LEAST_BURST, streams * 10);
    this.#resets = this.#idleFrames = this.#windowUpdates = this.#burst;
  }

  /** The client cancelled a stream, or made us reset it. */
  reset(): void {
    if (--this.#resets < 0) throw flood('The client had too many streams reset.');
  }

  /** PING, SETTINGS, PRIORITY, or a frame that is empty, unknown or on a stream that is over. */
  idleFrame(): void {
    if (--this.#idleFrames < 0) throw flood('The client sent too many frames that do no work.');
  }

  windowUpdate(): void {
    if (--this.#windowUpdates < 0) throw flood('The client opened its window in too many steps.');
  }

  /** It earns less than a reset costs, or cancelling each stream just too late would be free. */
  replied(): void {
    this.#resets = Math.min(this.#burst, this.#resets + 0.5);
    this.#idleFrames = Math.min(this.#burst, this.#idleFrames + 4);
    this.#windowUpdates += 2;
  }

  /** Updates may come long after the data that they answer, so this credit has no ceiling. */
  sentData(length: number, cutByWindow: boolean): void {
    if (cutByWindow && length < WORTHWHILE_BYTES) return;
    this.#idleFrames = Math.min(this.#burst, this.#idleFrames + 1);
    this.#windowUpdates += 2 + Math.floor(length / WORTHWHILE_BYTES);
  }

  elapse(milliseconds: number): void {
    const earned = (milliseconds * PER_SECOND) / 1000;
    this.#resets = Math.min(this.#burst, this.#resets + earned);
    this.#idleFrames = Math.min(this.#burst, this.#idleFrames + earned);
    if (this.#windowUpdates < this.#burst) this.#windowUpdates += earned;
  }
}
