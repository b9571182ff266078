import {
  BACKLOG_BYTES,
  countLines,
  ENTRY_BYTES,
  LANES,
  type Lane,
  LogRing,
} from '../../common/log-ring.ts';
import { divert } from '../../common/logging.ts';
import type { LogMessage } from '../../common/messages.ts';

/** The listener is called after this much, so that it empties the ring before that fills. */
const CALL_AFTER_BYTES = 192 * 1024;

/** The way out for all that a worker logs or prints. It never waits. */
export class LogSender {
  readonly #ring: LogRing;
  readonly #tell: (message: LogMessage) => void;
  #sinceCall = 0;

  constructor(memory: SharedArrayBuffer, tell: (message: LogMessage) => void) {
    this.#ring = new LogRing(memory);
    this.#tell = tell;
  }

  /** Node's own way queues without bound, and loses what a worker printed before it hung or died. */
  carryConsole(): void {
    divert(process.stdout, (data) => this.send(LANES.stdout, data));
    divert(process.stderr, (data) => this.send(LANES.stderr, data));
  }

  send(lane: Lane, data: string | Uint8Array): void {
    const ring = this.#ring;
    // Nothing may overtake what has been spilled.
    if (ring.spilled > 0 || !ring.write(lane, data)) {
      this.#spill(lane, Buffer.from(data));
      return;
    }
    this.#sinceCall += data.length;
    if (ring.setWatched(true) && this.#sinceCall < CALL_AFTER_BYTES) return;
    this.#sinceCall = 0;
    this.#tell({ type: 'log' });
  }

  #spill(lane: Lane, data: Buffer): void {
    if (this.#ring.spilled >= BACKLOG_BYTES) {
      this.#ring.countDropped(countLines(data));
      return;
    }
    this.#ring.countSpilled(data.length + ENTRY_BYTES);
    // A message would carry the whole pool that a small Buffer is a part of.
    this.#tell({ type: 'log', spilled: { lane, bytes: new Uint8Array(data) } });
  }
}
