import type { Logger } from '../../handler/server.ts';
import { BehttpError } from '../../utils/errors.ts';
import type { WorkerHandle } from './worker-handle.ts';

const FIRST_DELAY_MS = 10;
/** A worker that dies with no client's help will die again. One that a client killed is needed. */
const LONGEST_DELAY_MS = { unprovoked: 5000, provoked: 250 };
const LOOP_FAILURES = 5;
/** A series of failures is over after this long without one. */
const CALM_MS = 10_000;

/** How long to wait before replacing a worker. It reports a crash loop once per series. */
export class Backoff {
  readonly #log: Logger;
  #failures = 0;
  #lastAt = -Infinity;

  constructor(log: Logger) {
    this.#log = log;
  }

  next(hadConnections: boolean): number {
    const now = performance.now();
    this.#failures = now - this.#lastAt > CALM_MS ? 1 : this.#failures + 1;
    this.#lastAt = now;
    const longest = LONGEST_DELAY_MS[hadConnections ? 'provoked' : 'unprovoked'];
    const delay = Math.min(FIRST_DELAY_MS * 2 ** (this.#failures - 1), longest);
    if (this.#failures === LOOP_FAILURES) {
      this.#log.error(
        { failures: this.#failures },
        'Workers are in a crash loop: restarts are backing off',
      );
    }
    return delay;
  }
}

/**
 * Finds workers that have neither a heartbeat nor any progress to show. It counts its own rounds,
 * not the clock, so that a process that was suspended as a whole does not wake up to kill them all.
 */
export class StallWatch {
  readonly #silent = new WeakMap<
    WorkerHandle,
    { beat: number; progress: number; rounds: number }
  >();
  readonly #timer: NodeJS.Timeout;

  constructor(
    workers: Set<WorkerHandle>,
    limit: number,
    onStall: (worker: WorkerHandle, error: Error) => void,
  ) {
    const interval = Math.min(Math.max(limit / 5, 10), 1000);
    this.#timer = setInterval(() => {
      for (const worker of workers) {
        if (this.#silentRounds(worker) === Math.ceil(limit / interval))
          onStall(worker, stalled(worker, limit));
      }
    }, interval).unref();
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #silentRounds(worker: WorkerHandle): number {
    const { lastBeat: beat, progress } = worker.gauges;
    const earlier = this.#silent.get(worker);
    const isUnchanged = earlier?.beat === beat && earlier.progress === progress;
    const isSilent = isUnchanged && worker.state !== 'starting' && !worker.responsive;
    const rounds = isSilent ? earlier.rounds + 1 : 0;
    this.#silent.set(worker, { beat, progress, rounds });
    return rounds;
  }
}

function stalled(worker: WorkerHandle, limit: number): Error {
  const requests = worker.gauges.suspects();
  const which = requests.length > 1 ? `one of ${requests.length} requests: ` : '';
  const where =
    requests.length > 0 ? `in ${which}${requests.slice(0, 20).join(', ')}` : 'outside any request';
  const message = `The worker was unresponsive for ${limit} ms (timeouts.stall), ${where}.`;
  return new BehttpError('BEHTTP_WORKER_STALLED', message);
}
