import type { Socket } from 'node:net';
import type { Logger } from '../../handler/server.ts';
import type { WorkerStats } from '../../handler/stats.ts';
import { BehttpError, toError } from '../../utils/errors.ts';
import type { Settings } from '../settings.ts';
import { emptyTotals, type Totals } from '../shared/gauges.ts';
import type { Order } from '../shared/messages.ts';
import { Backoff, StallWatch } from './supervision.ts';
import { startFailed, type WorkerHandle } from './worker-handle.ts';

/** Starts one worker with the code, template and certificates of one generation. */
export type Recipe = (onFailure: (worker: WorkerHandle, error: Error) => void) => WorkerHandle;

/** How often connections that found no responsive worker look again. */
const RETRY_MS = 2;

/** The workers: who gets the next connection, and who replaces one that fails. */
export class Pool {
  restarts = 0;

  readonly #settings: Settings;
  readonly #log: Logger;
  readonly #refuse: (socket: Socket) => void;
  readonly #workers = new Set<WorkerHandle>();
  readonly #departed: Totals = emptyTotals();
  readonly #backoff: Backoff;
  readonly #stallWatch: StallWatch;
  /** Accepted connections that no worker could take yet. */
  readonly #waiting: { socket: Socket; since: number }[] = [];
  /** Replacements that are backing off or starting, and threads started on demand. */
  readonly #coming = new Set<NodeJS.Timeout | WorkerHandle>();
  #recipe: Recipe | undefined;
  #retry: NodeJS.Timeout | undefined;
  #quitting = false;

  constructor(settings: Settings, log: Logger, refuse: (socket: Socket) => void) {
    this.#settings = settings;
    this.#log = log;
    this.#refuse = refuse;
    this.#backoff = new Backoff(log);
    this.#stallWatch = new StallWatch(this.#workers, settings.timeouts.stall, (worker, error) => {
      this.#failed(worker, error);
      worker.kill();
    });
  }

  /** Open connections. Workers count those that they close in shared memory, so this is exact. */
  get active(): number {
    let active = this.#waiting.length;
    for (const worker of this.#workers) active += worker.load;
    return active;
  }

  get serving(): WorkerHandle[] {
    return [...this.#workers].filter(({ state }) => state === 'serving');
  }

  /** Starts a generation and, once all of it is ready, retires the one before. */
  async install(recipe: Recipe): Promise<void> {
    const fresh = await this.#startGeneration(recipe);
    this.#cancelComing();
    for (const worker of this.serving) worker.drain(this.#settings.timeouts.drain);
    for (const worker of fresh) worker.state = 'serving';
    this.#recipe = recipe;
    this.#dispatchWaiting();
  }

  admit(socket: Socket): void {
    const worker = this.#waiting.length === 0 ? this.#pick() : undefined;
    if (worker) {
      worker.give(socket);
    } else {
      this.#waiting.push({ socket, since: performance.now() });
      this.#dispatchWaiting();
    }
  }

  broadcast(order: Order): void {
    for (const worker of this.#workers) worker.tell(order);
  }

  async quit(grace: number): Promise<void> {
    const { serving } = this;
    this.#quitting = true;
    this.#cancelComing();
    clearTimeout(this.#retry);
    for (const [index, { socket }] of this.#waiting.splice(0).entries()) {
      if (serving.length > 0) serving[index % serving.length]?.give(socket);
      else socket.destroy();
    }
    this.broadcast({ type: 'quit' });
    for (const worker of this.#workers) worker.drain(grace);
    await Promise.all([...this.#workers].map(({ exited }) => exited));
    this.#stallWatch.stop();
  }

  stats(): Totals & { workers: WorkerStats[] } {
    const totals = structuredClone(this.#departed);
    for (const worker of this.#workers) worker.gauges.addTo(totals);
    return { ...totals, workers: [...this.#workers].map((worker) => worker.stats()) };
  }

  async #startGeneration(recipe: Recipe): Promise<WorkerHandle[]> {
    const { threadPerConnection, workers } = this.#settings;
    const size = threadPerConnection ? 1 : Math.max(workers, 1);
    const fresh: WorkerHandle[] = [];
    let failure: Error | undefined;
    try {
      while (fresh.length < size && !this.#quitting) {
        fresh.push(
          this.#start(recipe, (worker, error) => {
            // One may fail while it waits for the others.
            if (worker.state === 'starting') failure ??= startFailed(error);
            else this.#failed(worker, error);
          }),
        );
      }
      await Promise.all(fresh.map(({ ready }) => ready));
    } catch (error) {
      failure = startFailed(toError(error));
    }
    if (this.#quitting)
      failure = new BehttpError(
        'BEHTTP_INVALID_STATE',
        'The listener quit while its workers were starting.',
      );
    if (!failure) return fresh;
    for (const worker of fresh) worker.drain(0);
    await Promise.allSettled(fresh.flatMap(({ ready, exited }) => [ready, exited]));
    throw failure;
  }

  #start(recipe: Recipe, onFailure: Parameters<Recipe>[0]): WorkerHandle {
    const worker = recipe(onFailure);
    this.#workers.add(worker);
    void worker.exited.then(() => {
      this.#workers.delete(worker);
      worker.gauges.addTo(this.#departed);
    });
    return worker;
  }

  /** The responsive worker with the fewest connections. */
  #pick(): WorkerHandle | undefined {
    let best: WorkerHandle | undefined;
    let fewest = this.#settings.threadPerConnection ? 1 : Infinity;
    for (const worker of this.#workers) {
      if (worker.state !== 'serving' || worker.load >= fewest || !worker.responsive) continue;
      best = worker;
      fewest = worker.load;
    }
    return best;
  }

  #dispatchWaiting(): void {
    const waiting = this.#waiting;
    for (let next = waiting[0]; next; next = waiting[0]) {
      const worker = this.#pick();
      if (worker) worker.give(next.socket);
      else if (performance.now() - next.since > this.#patience()) this.#refuse(next.socket);
      else break;
      waiting.shift();
    }
    if (waiting.length === 0) return;
    if (this.#settings.threadPerConnection) this.#grow();
    this.#retry ??= setTimeout(() => {
      this.#retry = undefined;
      this.#dispatchWaiting();
    }, RETRY_MS);
  }

  /** Long enough for a stalled worker to be found and replaced. */
  #patience(): number {
    const { stall, head } = this.#settings.timeouts;
    return stall + head;
  }

  #grow(): void {
    const room = this.#settings.acceptanceCount - this.serving.length;
    const missing = Math.min(this.#waiting.length, room) - this.#coming.size;
    for (let count = 0; count < missing && this.#recipe; count++) void this.#add(this.#recipe);
  }

  /** The worker keeps the connections that it can still serve, and another takes its place. */
  #failed(worker: WorkerHandle, error: Error): void {
    const replaced = worker.state === 'serving';
    const message = replaced ? 'A worker failed and is being replaced' : 'A draining worker failed';
    this.#log.error({ err: error, worker: worker.id }, message);
    if (!replaced) return;
    worker.drain(this.#settings.timeouts.drain);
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
      await worker.ready;
      if (!this.#coming.delete(worker)) return;
      worker.state = 'serving';
      this.#dispatchWaiting();
    } catch (error) {
      if (worker && !this.#coming.delete(worker)) return;
      this.#log.error({ err: toError(error) }, 'A worker could not be started');
      this.#addAfter(this.#backoff.next(false));
    }
  }

  #cancelComing(): void {
    for (const coming of this.#coming) {
      if ('drain' in coming) coming.drain(0);
      else clearTimeout(coming);
    }
    this.#coming.clear();
  }
}
