import { BehttpError, toError } from '../../utils/errors.ts';
import { aborted } from '../failures.ts';

export interface TransferProgress {
  direction: 'upload' | 'download';
  /** Body bytes of the current message so far, before decoding. */
  bytes: number;
  total: number | undefined;
}

/** Something under way that a kill must end. */
export interface Task {
  abort(error: Error): void;
}

/** One listener per signal, however many requests share it: Node warns past ten. */
const listeners = new WeakMap<AbortSignal, Set<Transfer>>();

/** One sending of a request, from `Send` to the last byte: its counts, its errors and its end. */
export class Transfer {
  readonly errors: Error[] = [];
  bytesRead = 0;
  bytesWritten = 0;
  bodyRead = 0;
  bodyWritten = 0;
  /** How many requests redirects, challenges and filters have caused. */
  furtherRequests = 0;
  /** Settles when the latest body has left. One that goes out with its head has none. */
  uploaded: Promise<void> | undefined;
  killed: Error | undefined;
  /** Why `Send` rejected. */
  failure: Error | undefined;
  /** Until the response has been handed over. Its body may go on arriving after that. */
  running = true;
  onProgress: ((progress: TransferProgress) => void) | undefined;
  onEnd: (() => void) | undefined;

  readonly #signals: readonly AbortSignal[];
  readonly #tasks: Task[] = [];

  constructor(signals: readonly AbortSignal[] = []) {
    this.#signals = signals;
    for (const signal of signals) {
      if (signal.aborted) this.kill(signalled(signal));
      else listenersOf(signal).add(this);
    }
  }

  add(task: Task): void {
    if (this.killed) task.abort(this.killed);
    else this.#tasks.push(task);
  }

  remove(task: Task): void {
    const index = this.#tasks.indexOf(task);
    if (index === -1) return;
    this.#tasks.splice(index, 1);
    this.#endIfDone();
  }

  handOver(): void {
    this.running = false;
    this.#endIfDone();
  }

  kill(error: Error): void {
    this.killed ??= error;
    for (const task of [...this.#tasks]) task.abort(this.killed);
  }

  note(error: Error): void {
    if (!this.errors.includes(error)) this.errors.push(error);
  }

  /** Waits for `work`, but no longer than until a kill. */
  async race<Value>(work: Value | Promise<Value>): Promise<Value> {
    let task!: Task;
    try {
      return await new Promise<Value>((resolve, reject) => {
        task = { abort: reject };
        this.add(task);
        Promise.resolve(work).then(resolve, reject);
      });
    } finally {
      this.remove(task);
    }
  }

  /** Runs a user's callback from a socket event, where a throw would end the thread. */
  guard(callback: () => void): void {
    try {
      callback();
    } catch (thrown) {
      this.kill(toError(thrown));
    }
  }

  progress(direction: TransferProgress['direction'], bytes: number, total?: number): void {
    if (this.onProgress) this.guard(() => this.onProgress?.({ direction, bytes, total }));
  }

  #endIfDone(): void {
    if (this.running || this.#tasks.length > 0) return;
    for (const signal of this.#signals) listeners.get(signal)?.delete(this);
    this.onEnd?.();
  }
}

function listenersOf(signal: AbortSignal): Set<Transfer> {
  const known = listeners.get(signal);
  if (known) return known;
  const transfers = new Set<Transfer>();
  listeners.set(signal, transfers);
  signal.addEventListener('abort', () => {
    for (const transfer of transfers) transfer.kill(signalled(signal));
  });
  return transfers;
}

function signalled({ reason }: AbortSignal): BehttpError {
  if (reason?.name !== 'TimeoutError') return aborted('its signal', reason);
  const message = 'The request took longer than its signal allows.';
  return new BehttpError('BEHTTP_TIMEOUT', message, { cause: reason });
}
