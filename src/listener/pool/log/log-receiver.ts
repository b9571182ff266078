import type { Worker } from 'node:worker_threads';
import { ignore } from '../../../utils/errors.ts';
import { ENTRY_BYTES, LANES, LogRing } from '../../common/log-ring.ts';
import type { LogMessage } from '../../common/messages.ts';
import type { ListenerLog } from './listener-log.ts';

/** While a worker keeps writing, its ring is emptied this often. */
const BATCH_MS = 20;

const BUSY = "the listener's thread is too busy to take them. Move its work into handlers.";

/** V8 is slow to collect shared memory, so the rings of ended workers are used again. */
const spareRings: LogRing[] = [];

export type LogSink = Pick<ListenerLog, 'sources' | 'receive' | 'drop'>;

/** The listener's end of one worker's output. */
export class LogReceiver {
  readonly ring = spareRings.pop() ?? new LogRing();
  readonly #log: LogSink;
  #timer: NodeJS.Timeout | undefined;
  #readAll: () => void = ignore;
  #detached = false;

  constructor(log: LogSink) {
    this.#log = log;
  }

  /** `hearRest` handles the messages that the worker has sent and that have not arrived yet. */
  attach(worker: Worker, hearRest: () => void): void {
    this.#readAll = () => {
      hearRest();
      this.read();
    };
    this.#log.sources.add(this.#readAll);
    // What a preloaded module prints comes Node's way.
    for (const name of ['stdout', 'stderr'] as const) {
      worker[name].unpipe(process[name]);
      worker[name].on('data', (bytes) => this.#log.receive(LANES[name], bytes)).resume();
    }
    worker.prependOnceListener('exit', () => {
      this.detach();
      this.ring.reset();
      spareRings.push(this.ring);
    });
  }

  /** Reads the last of it. A killed thread that is slow to end is not waited for. */
  detach(): void {
    if (!this.#log.sources.delete(this.#readAll)) return;
    this.#readAll();
    clearTimeout(this.#timer);
    this.#detached = true;
  }

  heard({ spilled }: LogMessage): void {
    this.read();
    this.#timer = this.#timer?.refresh() ?? setTimeout(() => this.#poll(), BATCH_MS).unref();
    if (!spilled) return;
    const { buffer, length } = spilled.bytes;
    this.#log.receive(spilled.lane, Buffer.from(buffer));
    this.ring.countSpilled(-length - ENTRY_BYTES);
  }

  read(): void {
    if (this.#detached) return;
    this.ring.read((lane, bytes) => this.#log.receive(lane, bytes));
    const dropped = this.ring.takeDropped();
    if (dropped > 0) this.#log.drop(dropped, BUSY);
  }

  /** In this order, a worker that writes meanwhile either is seen here or sends a message. */
  #poll(): void {
    this.ring.setWatched(false);
    if (this.ring.isEmpty) {
      this.#timer = undefined;
      return;
    }
    this.ring.setWatched(true);
    this.read();
    this.#timer?.refresh();
  }
}
