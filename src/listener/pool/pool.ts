import type { Logger } from '../../handler/server.ts';
import type { WorkerStats } from '../../handler/stats.ts';
import { BehttpError, toError } from '../../utils/errors.ts';
import { emptyTotals, type Totals } from '../common/gauges.ts';
import { throttledWarning } from '../common/logging.ts';
import type { Order } from '../common/messages.ts';
import type { Incoming } from '../handoff/incoming.ts';
import type { Settings } from '../settings.ts';
import { Affinity, type Waiting } from './affinity.ts';
import type { Deadline } from './deadline.ts';
import { Draining } from './draining.ts';
import { pickBusy, pickResponsive } from './picking.ts';
import { Backoff, StallWatch } from './supervision.ts';
import { WaitingLine } from './waiting-line.ts';
import { startFailed, type WorkerHandle } from './worker-handle.ts';

/** Starts one worker with the code, template and certificates of one generation. */
export type Recipe = (onFailure: (worker: WorkerHandle, error: Error) => void) => WorkerHandle;

/** The workers: who gets the next connection, and who replaces one that fails. */
export class Pool {
  restarts = 0;

  readonly #settings: Settings;
  readonly #log: Logger;
  readonly #workers = new Set<WorkerHandle>();
  readonly #departed: Totals = emptyTotals();
  readonly #backoff: Backoff;
  readonly #stallWatch: StallWatch;
  readonly #affinity: Affinity | undefined;
  readonly #waiting: Waiting;
  readonly #draining: Draining;
  /** Replacements that are backing off or starting, and threads started on demand. */
  readonly #coming = new Set<NodeJS.Timeout | WorkerHandle>();
  #recipe: Recipe | undefined;
  #quitting = false;

  constructor(settings: Settings, log: Logger, refuse: (incoming: Incoming) => void) {
    const { stall, head } = settings.timeouts;
    const warnRefused = throttledWarning(
      log,
      'Refusing connections: no worker is free to take them',
    );
    this.#settings = settings;
    this.#log = log;
    this.#backoff = new Backoff(log);
    this.#draining = new Draining(settings, log);
    this.#stallWatch = new StallWatch(this.#workers, stall, (worker, error) => {
      worker.kill();
      this.#failed(worker, error);
    });
    const newLine = (): WaitingLine =>
      new WaitingLine(
        {
          place: (incoming, since) => this.#place(incoming, since),
          refuse(incoming) {
            warnRefused();
            refuse(incoming);
          },
          needWorkers: (count) => this.#grow(count),
        },
        // Long enough for a stalled worker to be found and replaced.
        stall + head,
      );
    if (settings.affinity) this.#affinity = new Affinity(settings, this.#workers, newLine);
    this.#waiting = this.#affinity ?? newLine();
  }

  /** Open connections. Workers count those that they close in shared memory, so this is exact. */
  get active(): number {
    let active = this.#waiting.length;
    for (const worker of this.#workers) active += worker.load;
    return active;
  }

  get inTransit(): number {
    let count = 0;
    for (const worker of this.#workers) count += worker.inTransit;
    return count;
  }

  get serving(): WorkerHandle[] {
    return [...this.#workers].filter(({ state }) => state === 'serving');
  }

  /** Starts a generation and, once all of it is ready, retires the one before. */
  async install(recipe: Recipe): Promise<void> {
    if (this.#draining.isFull) await this.#draining.makeRoom();
    const fresh = await this.#startGeneration(recipe);
    this.#cancelComing();
    this.#draining.addGeneration(this.serving);
    for (const worker of fresh) worker.state = 'serving';
    this.#recipe = recipe;
    this.#waiting.advance();
  }

  admit(incoming: Incoming): void {
    if (this.#waiting.length > 0 || !this.#place(incoming)) this.#waiting.join(incoming);
  }

  broadcast(order: Order): void {
    for (const worker of this.#workers) worker.tell(order);
  }

  /** Those who wait were accepted, so they are served like the rest, until `end`. */
  async quit(end: Deadline): Promise<void> {
    this.#quitting = true;
    this.broadcast({ type: 'quit' });
    if (this.#recipe && this.#waiting.length > 0)
      await Promise.race([this.#waiting.emptied(), end.passed]);
    this.#waiting.refuseAll();
    this.#cancelComing();
    const exited = Promise.all([...this.#workers].map((worker) => worker.exited));
    for (const worker of this.#workers) worker.drain(Infinity);
    await Promise.race([exited, end.passed]);
    for (const worker of this.#workers) worker.drain(0);
    await exited;
    end.cancel();
    this.#stallWatch.stop();
  }

  stats(): Totals & { workers: WorkerStats[] } {
    const totals = structuredClone(this.#departed);
    for (const worker of this.#workers) worker.gauges.addTo(totals);
    return { ...totals, workers: [...this.#workers].map((worker) => worker.stats()) };
  }

  async #startGeneration(recipe: Recipe): Promise<WorkerHandle[]> {
    const settings = this.#settings;
    const size = (): number => (settings.threadPerConnection ? 1 : Math.max(settings.workers, 1));
    const fresh: WorkerHandle[] = [];
    let failure: Error | undefined;
    try {
      while (fresh.length < size() && !this.#quitting) {
        fresh.push(
          this.#start(recipe, (worker, error) => {
            // One may fail while it waits for the others.
            if (worker.state === 'starting') failure ??= startFailed(error);
            else this.#failed(worker, error);
          }),
        );
        // What the first worker loads may call for more of them.
        if (fresh.length === size()) await Promise.all(fresh.map(({ ready }) => ready));
      }
    } catch (error) {
      failure = startFailed(toError(error));
    }
    if (this.#quitting)
      failure = new BehttpError(
        'BEHTTP_INVALID_STATE',
        'The listener quit while its workers were starting.',
      );
    if (!failure) return fresh;
    for (const worker of fresh) worker.dismiss();
    await Promise.allSettled(fresh.flatMap(({ ready, exited }) => [ready, exited]));
    throw failure;
  }

  #start(recipe: Recipe, onFailure: Parameters<Recipe>[0]): WorkerHandle {
    const worker = recipe(onFailure);
    this.#workers.add(worker);
    void worker.exited.then(() => this.#remove(worker));
    return worker;
  }

  #remove(worker: WorkerHandle): void {
    const lost = worker.assigned - worker.gauges.closed;
    this.#workers.delete(worker);
    worker.gauges.addTo(this.#departed);
    this.#departed.lost += lost;
    if (lost > 0)
      this.#log.warn({ worker: worker.id, lost }, 'Connections were lost with their worker');
  }

  /** Returns whether a worker has taken the connection. `since` is set for one that has waited. */
  #place(incoming: Incoming, since?: number): boolean {
    const { threadPerConnection } = this.#settings;
    const eligible = this.#affinity?.workersFor(incoming) ?? this.#workers;
    let worker = pickResponsive(eligible, threadPerConnection ? 1 : Infinity);
    if (since !== undefined && !threadPerConnection) worker ??= pickBusy(eligible, since);
    worker?.give(incoming);
    return worker !== undefined;
  }

  #grow(waiting: number): void {
    const { threadPerConnection, acceptanceCount } = this.#settings;
    if (!threadPerConnection) return;
    const missing = Math.min(waiting, acceptanceCount - this.serving.length) - this.#coming.size;
    for (let count = 0; count < missing && this.#recipe; count++) void this.#add(this.#recipe);
  }

  /** The worker keeps the connections that it can still serve, and another takes its place. */
  #failed(worker: WorkerHandle, error: Error): void {
    const replaced = worker.state === 'serving';
    const message = replaced ? 'A worker failed and is being replaced' : 'A draining worker failed';
    this.#log.error({ err: error, worker: worker.id }, message);
    if (!replaced) return;
    this.#draining.addFailed(worker);
    this.restarts++;
    this.#addAfter(this.#backoff.next(worker.assigned > 0));
  }

  #addAfter(delay: number): void {
    const timer = setTimeout(() => {
      this.#coming.delete(timer);
      void this.#add(this.#recipe as Recipe);
    }, delay);
    this.#coming.add(timer);
  }

  async #add(recipe: Recipe): Promise<void> {
    let worker: WorkerHandle | undefined;
    try {
      worker = this.#start(recipe, (failed, error) => this.#failed(failed, error));
      this.#coming.add(worker);
      if (this.#quitting) worker.tell({ type: 'quit' });
      await worker.ready;
      if (!this.#coming.delete(worker)) return;
      worker.state = 'serving';
      this.#waiting.advance();
    } catch (error) {
      if (worker && !this.#coming.delete(worker)) return;
      this.#log.error({ err: toError(error) }, 'A worker could not be started');
      this.#addAfter(this.#backoff.next(false));
    }
  }

  #cancelComing(): void {
    for (const coming of this.#coming) {
      if ('dismiss' in coming) coming.dismiss();
      else clearTimeout(coming);
    }
    this.#coming.clear();
  }
}
