import { HTTPHandler } from '../handler/handler.ts';
import type { HTTPRequest } from '../handler/request/request.ts';
import type { ListenerStats } from '../handler/stats.ts';
import { requireReading, UNCACHED } from './monitoring.ts';
import { checkHandlerOptions } from './wrapping.ts';

/** What follows the metric's name, such as `{code="200"}` or `_sum`, and the value. */
type Sample = readonly [suffix: string, value: number];

const HEADERS = { ...UNCACHED, 'Content-Type': 'text/plain; version=0.0.4; charset=utf-8' };
const WORKER_STATES = ['starting', 'serving', 'draining'];

/**
 * The listener's `Stats()`, over all workers, in the text format of Prometheus.
 * @example new MountHandler({ '/metrics': new MetricsHandler(), '/': app })
 */
export class MetricsHandler<Options = unknown> extends HTTPHandler<Options> {
  static {
    this.Register(import.meta.url);
  }

  constructor(options?: Options) {
    super(options);
    checkHandlerOptions(this, MetricsHandler, {});
  }

  override async MessageReceived(request: HTTPRequest): Promise<void> {
    requireReading(request);
    const stats = await this.ListenerStats();
    request.Reply(
      200,
      [...traffic(stats), ...supervision(stats), ...drops(stats)].join(''),
      HEADERS,
    );
  }
}

function traffic({ active, accepted, refused, requests, statuses, latency }: ListenerStats) {
  const replies = Object.entries(statuses).map(([code, n]): Sample => [`{code="${code}"}`, n]);
  return [
    metric('connections_active', 'gauge', 'Open connections.', active),
    metric('connections_accepted_total', 'counter', 'Connections accepted.', accepted),
    metric('connections_refused_total', 'counter', 'Connections turned away.', refused),
    metric('requests_total', 'counter', 'Requests begun.', requests),
    metric('replies_total', 'counter', 'Replies by status code.', replies),
    metric('request_duration_seconds', 'histogram', 'From head to reply.', histogram(latency)),
  ];
}

/** Workers are not labelled by id: each reload would start new series. */
function supervision({ workers, restarts, lost, failedReloads }: ListenerStats) {
  const byState = WORKER_STATES.map(
    (state): Sample => [`{state="${state}"}`, workers.filter((one) => one.state === state).length],
  );
  const heldUp = workers.filter((one) => one.state !== 'starting' && !one.responsive).length;
  const delay = workers.reduce((worst, one) => Math.max(worst, one.eventLoopDelay), 0);
  return [
    metric('workers', 'gauge', 'Workers by state.', byState),
    metric('workers_unresponsive', 'gauge', 'Workers whose event loop is held up.', heldUp),
    metric('worker_restarts_total', 'counter', 'Workers that failed and were replaced.', restarts),
    metric('connections_lost_total', 'counter', 'Connections lost with a worker, or cut.', lost),
    metric('reloads_failed_total', 'counter', 'Reloads that changed nothing.', failedReloads),
    metric('event_loop_delay_seconds', 'gauge', 'The worst recent hold-up.', delay / 1000),
  ];
}

function drops({ droppedRecords, droppedMessages }: ListenerStats) {
  return [
    metric('log_records_dropped_total', 'counter', 'Lines of output lost.', droppedRecords),
    metric('messages_dropped_total', 'counter', 'Published messages lost.', droppedMessages),
  ];
}

/** A Prometheus bucket also counts all that the buckets below it do. */
function histogram({ bounds, counts, sum }: ListenerStats['latency']): Sample[] {
  let total = 0;
  const buckets = counts.map((count, index): Sample => {
    const bound = bounds[index];
    total += count;
    return [`_bucket{le="${bound === undefined ? '+Inf' : bound / 1000}"}`, total];
  });
  return [...buckets, ['_sum', sum / 1000], ['_count', total]];
}

function metric(name: string, type: string, help: string, value: number | Sample[]): string {
  const samples: Sample[] = typeof value === 'number' ? [['', value]] : value;
  const lines = samples.map(([suffix, number]) => `behttp_${name}${suffix} ${number}\n`);
  return `# HELP behttp_${name} ${help}\n# TYPE behttp_${name} ${type}\n${lines.join('')}`;
}
