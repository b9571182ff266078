import type { WorkerStats } from '../../handler/stats.ts';
import type { ErrorCode } from '../../utils/codes.ts';
import { BehttpError, ignore } from '../../utils/errors.ts';
import { startTimer } from '../../utils/turn.ts';
import { Gauges } from '../common/gauges.ts';
import type { Order } from '../common/messages.ts';
import type { Incoming } from '../handoff/incoming.ts';

/** After its connections are cut, a worker has this long for its hooks; less if it is stuck. */
const LAST_WORDS_MS = 2000;
const STUCK_LAST_WORDS_MS = 250;
/** How long a worker that is no longer wanted may go on loading. */
const LOADING_MS = 3000;

/** A worker as the listener sees it, wherever it runs. */
export abstract class WorkerHandle {
  abstract readonly id: number;
  /** Resolves when it can take connections, and rejects if it will not. */
  abstract readonly ready: Promise<void>;
  /** Resolves when nothing of it is left. */
  abstract readonly exited: Promise<void>;
  readonly gauges = new Gauges();
  state: WorkerStats['state'] = 'starting';
  /** The connections that it has been given. */
  assigned = 0;
  /** Killed, though a blocking native call may keep the thread a while longer. */
  abandoned = false;
  /** The latest look at its progress, and a time since which it is known to have made some. */
  #seen = { progress: 0, at: -Infinity, progressSince: -Infinity };

  get load(): number {
    return this.abandoned ? 0 : this.assigned - this.gauges.closed;
  }

  /** Connections that are on their way to it, and meanwhile hold no descriptor. */
  get inTransit(): number {
    return 0;
  }

  get responsive(): boolean {
    return this.gauges.responsive;
  }

  abstract give(incoming: Incoming): void;
  abstract tell(order: Order): void;
  abstract kill(): void;

  progressedSince(time: number): boolean {
    const [at, { progress }, seen] = [performance.now(), this.gauges, this.#seen];
    const progressSince = progress === seen.progress ? seen.progressSince : seen.at;
    this.#seen = { progress, at, progressSince };
    return progressSince >= time;
  }

  /** Lets it finish its connections, for `grace` at most. A second call can shorten that. */
  drain(grace: number): void {
    const wasStarting = this.state === 'starting' && this.gauges.lastBeat === 0;
    if (this.state !== 'draining') this.tell({ type: 'drain', expected: this.assigned });
    this.state = 'draining';
    if (wasStarting) this.kill();
    const timers = [
      startTimer(grace, () => this.tell({ type: 'cut' })),
      startTimer(grace + STUCK_LAST_WORDS_MS, () => this.responsive || this.kill()),
      startTimer(grace + LAST_WORDS_MS, () => this.kill()),
    ];
    this.exited.then(() => timers.map(clearTimeout), ignore);
  }

  /** It is not wanted after all. A thread that is ended as it loads leaves open the file it was at. */
  dismiss(): void {
    const leave = (): void => {
      clearTimeout(timer);
      this.drain(0);
    };
    const timer = setTimeout(leave, LOADING_MS);
    this.ready.then(leave, leave);
  }

  stats(): WorkerStats {
    const { id, state, responsive, load: active } = this;
    const { requests, eventLoopDelay } = this.gauges;
    return { id, state, responsive, active, requests, eventLoopDelay };
  }
}

export function startFailed(error: Error): Error {
  const { code } = error as { code?: unknown };
  const cause = { cause: error.cause ?? error };
  if (typeof code === 'string' && code.startsWith('BEHTTP_'))
    return new BehttpError(code as ErrorCode, error.message, cause);
  const message = `The handler failed to start: ${error.message}`;
  return new BehttpError('BEHTTP_LOAD_FAILED', message, { cause: error });
}
