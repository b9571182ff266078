// Which worker gets a connection.
import type { WorkerHandle } from './worker-handle.ts';

/** The responsive worker with the fewest connections, if it has fewer than `most`. */
export function pickResponsive(
  workers: Iterable<WorkerHandle>,
  most: number,
): WorkerHandle | undefined {
  let best: WorkerHandle | undefined;
  let fewest = most;
  for (const worker of workers) {
    if (worker.state !== 'serving' || worker.load >= fewest || !worker.responsive) continue;
    best = worker;
    fewest = worker.load;
  }
  return best;
}

/**
 * When all are held up: the one with the shortest turns, once it has shown that it is busy and not
 * stuck. Waiting for its heartbeat would cost the connection one more of those turns.
 */
export function pickBusy(workers: Iterable<WorkerHandle>, since: number): WorkerHandle | undefined {
  let best: WorkerHandle | undefined;
  for (const worker of workers) {
    if (worker.state !== 'serving') continue;
    if (!best || worker.gauges.eventLoopDelay < best.gauges.eventLoopDelay) best = worker;
  }
  return best?.progressedSince(since) ? best : undefined;
}
