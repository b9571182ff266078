import type { Logger } from '../../handler/server.ts';
import { throttledWarning } from '../common/logging.ts';
import type { Settings } from '../settings.ts';
import type { WorkerHandle } from './worker-handle.ts';

const MAX_GENERATIONS = 4;
/** Or as many as there are workers, if that is more. */
const MAX_FAILED = 4;
/** By then a retired worker has closed its idle connections, without racing their clients. */
const SETTLING_MS = 5000;

interface Generation {
  workers: WorkerHandle[];
  retiredAt: number;
  exited: Promise<unknown>;
}

/** The workers that have been replaced, and are finishing their connections. Each is a whole heap. */
export class Draining {
  readonly #grace: number;
  readonly #maxFailed: number;
  readonly #warn: (fields: object) => void;
  /** Both are oldest first. */
  readonly #generations = new Set<Generation>();
  readonly #failed = new Set<WorkerHandle>();

  constructor({ timeouts, workers, threadPerConnection, acceptanceCount }: Settings, log: Logger) {
    this.#grace = timeouts.drain;
    const size = threadPerConnection && acceptanceCount < Infinity ? acceptanceCount : workers;
    this.#maxFailed = Math.max(MAX_FAILED, size);
    this.#warn = throttledWarning(log, 'Too many failed workers are draining: ending the oldest');
  }

  /** A failure cannot wait for room, so the oldest of those that failed makes it. */
  addFailed(worker: WorkerHandle): void {
    worker.drain(this.#grace);
    this.#failed.add(worker);
    void worker.exited.then(() => this.#failed.delete(worker));
    const [oldest, ...others] = [...this.#failed].filter(({ abandoned }) => !abandoned);
    if (!oldest || others.length < this.#maxFailed) return;
    this.#warn({ worker: oldest.id, limit: this.#maxFailed });
    this.#failed.delete(oldest);
    oldest.drain(0);
  }

  addGeneration(workers: WorkerHandle[]): void {
    for (const worker of workers) worker.drain(this.#grace);
    const exited = Promise.all(workers.map((worker) => worker.exited)).then(() =>
      this.#generations.delete(generation),
    );
    const generation: Generation = { workers, retiredAt: performance.now(), exited };
    this.#generations.add(generation);
  }

  get isFull(): boolean {
    return this.#generations.size >= MAX_GENERATIONS;
  }

  /** A reload can wait, and so cuts no request. Only what would never end by itself is closed. */
  async makeRoom(): Promise<void> {
    const [{ workers, retiredAt }] = [...this.#generations] as [Generation];
    const hurry = (): void => {
      for (const worker of workers) worker.tell({ type: 'quit' });
    };
    const timer = setTimeout(hurry, Math.max(0, retiredAt + SETTLING_MS - performance.now()));
    await Promise.race([...this.#generations].map(({ exited }) => exited));
    clearTimeout(timer);
  }
}
