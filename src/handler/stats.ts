export type HandoffName = 'transfer' | 'descriptor' | 'relay';

export interface WorkerStats {
  /** Node's `threadId`. */
  id: number;
  state: 'starting' | 'serving' | 'draining';
  /** False while the worker's event loop is held up. */
  responsive: boolean;
  /** Open connections. */
  active: number;
  requests: number;
  /** The longest hold-up of the event loop in the last second or so, in milliseconds. */
  eventLoopDelay: number;
}

/** Counts are totals since `Run()`, over all workers, past and present. */
export interface ListenerStats {
  /** `quitting` from the moment `Quit()` is called. */
  state: 'stopped' | 'starting' | 'running' | 'quitting';
  /** Open connections. */
  active: number;
  accepted: number;
  refused: number;
  /** Connections that ended with their worker, on the way to it, or cut off with a request open. */
  lost: number;
  requests: number;
  /** Workers that failed and were replaced. A reload counts for none. */
  restarts: number;
  failedReloads: number;
  /** Log records and lines of `console` that were lost, because output was failing or behind. */
  droppedRecords: number;
  /** Published messages that were lost, once for each worker that was too far behind. */
  droppedMessages: number;
  /** `none` before `Run()`, and with `workers: 0`. */
  handoff: HandoffName | 'none';
  workers: WorkerStats[];
  /** Replies by status code. */
  statuses: Record<number, number>;
  /**
   * The time from a request's head to the end of its reply, in milliseconds. `counts[i]` replies
   * took more than `bounds[i - 1]` and at most `bounds[i]`; the last count is for all slower ones.
   */
  latency: { bounds: number[]; counts: number[]; sum: number };
}
