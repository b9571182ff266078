import { WriteWatch } from '../worker/write-watch.ts';
import type { StreamOwner } from './stream.ts';

/** More than the buffers of both ends hold, so a PING cannot still be behind it. */
const MOST_UNDER_WAY = 64 * 1024 * 1024;

/**
 * The time in which a frame that one stream waits for may be queued behind other streams' data, in
 * buffers that we cannot see. It ends when a PING has come back, or when that data stands still.
 */
export class Lag {
  /** When the PING was found answered. */
  caughtUpAt: number | undefined;

  readonly #connection: StreamOwner;
  readonly #probe: number;
  readonly #watch: WriteWatch;
  readonly #isPast: () => boolean;
  #isOver = false;

  /** `traffic` counts the bytes of data in the direction of that frame. */
  constructor(connection: StreamOwner, probe: number, traffic: () => number, now: number) {
    const most = traffic() + MOST_UNDER_WAY;
    const moving = {
      remotePort: connection.output.remotePort,
      get progress(): number {
        return traffic();
      },
    };
    this.#connection = connection;
    this.#probe = probe;
    this.#watch = new WriteWatch(moving, connection.peer.localPort, now);
    this.#isPast = () => traffic() > most;
  }

  lasts(patience: number, now: number): boolean {
    if (this.#isOver) return false;
    if (this.#connection.endpoint.answeredProbe >= this.#probe) this.caughtUpAt = now;
    this.#isOver =
      this.caughtUpAt !== undefined || this.#isPast() || this.#watch.hasStoodStill(patience, now);
    return !this.#isOver;
  }
}
