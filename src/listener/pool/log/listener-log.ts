import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Logger, LogLevel } from '../../../handler/server.ts';
import { ignore } from '../../../utils/errors.ts';
import { lazy } from '../../../utils/lazy.ts';
import { reasonOf, reviveError } from '../../common/log-json.ts';
import { countLines, LANES, type Lane } from '../../common/log-ring.ts';
import { type AccessLog, type LogPlan, SILENT } from '../../common/logging.ts';
import type { ListenerOptions } from '../../settings.ts';
import { guarded, logSafely } from './guarded-logger.ts';
import { withBoundedStream } from './pino-stream.ts';
import { RecordQueue } from './record-queue.ts';
import { flushStreams, holdStreams, noticeDrops, stderr, stdout } from './standard-streams.ts';

const pino = lazy<(options: object, stream: { write(line: string): void }) => Logger>('pino');

const REPORT_MS = 1000;
/** What a logger gets for its backlog when a quit has no grace left, and when the process exits. */
const LAST_CALL_MS = 250;
const EXIT_MS = 5000;

const SLOW_LOGGER = 'the logger is slower than they come. Log less, or use a faster one.';

const defaults = new WeakSet<Logger>();

/** pino, to standard output. Workers make its lines themselves. */
export function defaultLogger(): Logger {
  const logger = pino()({}, { write: (line) => stdout.write(line) });
  defaults.add(logger);
  return logger;
}

type SentRecord = ['log' | 'access', LogLevel, Record<string, unknown>, string?];

/** One listener's log: its loggers, which never throw, what its workers send, and what is lost. */
export class ListenerLog {
  readonly log: Logger;
  readonly accessLog: AccessLog | undefined;
  /** Its workers' rings, each as the way to empty it. */
  readonly sources = new Set<() => void>();

  readonly #given: { log: Logger; access: Logger };
  readonly #records = new RecordQueue((line) => this.#write(line));
  readonly #droppedBefore = stdout.dropped + stderr.dropped;
  #dropped = 0;
  #reported = 0;
  #seen = 0;
  #deadline = Infinity;
  #stop: () => void = ignore;

  constructor({ logger = defaultLogger(), accessLog }: ListenerOptions) {
    const bounded = (given: Logger | false | undefined): Logger =>
      given ? withBoundedStream(given, this.#failed) : SILENT;
    const log = bounded(logger);
    const access = accessLog === true ? log : bounded(accessLog);
    this.#given = { log, access };
    this.log = guarded(log, this.#failed);
    const info = (...args: unknown[]): void => logSafely(access, 'info', args, this.#failed);
    if (access !== SILENT) this.accessLog = { info, served: (record) => info(record, 'request') };
  }

  /** The standard streams are the process's, so what they drop counts for each listener. */
  get dropped(): number {
    return this.#dropped + stdout.dropped + stderr.dropped - this.#droppedBefore;
  }

  /** For a worker that is starting. */
  plans(): { log: LogPlan; access: LogPlan } {
    const planFor = (logger: Logger) => ({ level: logger.level, asLines: defaults.has(logger) });
    return { log: planFor(this.#given.log), access: planFor(this.#given.access) };
  }

  open(): void {
    const timer = setInterval(() => this.#reportOnceCalm(), REPORT_MS).unref();
    const cancel = holdStreams(() => this.#writeRest(EXIT_MS));
    this.#stop = () => {
      clearInterval(timer);
      cancel();
    };
  }

  receive(lane: Lane, bytes: Buffer): void {
    if (lane === LANES.stdout) stdout.write(bytes);
    else if (lane === LANES.stderr) stderr.write(bytes);
    else if (!this.#records.add(bytes)) this.drop(countLines(bytes), SLOW_LOGGER);
  }

  drop(count: number, cause: string): void {
    this.#dropped += count;
    noticeDrops(cause);
  }

  /** Sets when `close` stops waiting. A second call can only bring that forward. */
  closeWithin(grace: number): void {
    this.#deadline = Math.min(this.#deadline, performance.now() + grace);
  }

  async close(): Promise<void> {
    while (!this.#records.isEmpty && performance.now() < this.#deadline) await nextTurn();
    this.#writeRest(LAST_CALL_MS);
    this.#report();
    await flushStreams(() => this.#deadline);
    // Standard output may have been too far behind for the report until now.
    if (this.#report()) await flushStreams(() => this.#deadline);
    this.#stop();
  }

  readonly #failed = (error: unknown): void =>
    this.drop(
      1,
      `the logger failed (${JSON.stringify(reasonOf(error))}). Check it, and where it writes.`,
    );

  #write(line: string): void {
    try {
      const [name, level, fields, message] = JSON.parse(line) as SentRecord;
      const err = fields.err as Record<string, unknown> | null | undefined;
      if (typeof err?.stack === 'string') fields.err = reviveError(err);
      logSafely(this.#given[name], level, [fields, message], this.#failed);
    } catch (error) {
      this.#failed(error);
    }
  }

  #writeRest(time: number): void {
    for (const read of this.sources) read();
    this.#records.writeUntil(performance.now() + time);
    if (!this.#records.isEmpty) this.drop(countLines(this.#records.abandon()), SLOW_LOGGER);
  }

  /** While records are still being dropped, so would the report be. */
  #reportOnceCalm(): void {
    if (this.dropped === this.#seen) this.#report();
    this.#seen = this.dropped;
  }

  #report(): boolean {
    const count = this.dropped - this.#reported;
    if (count === 0 || (stdout.failing && defaults.has(this.#given.log))) return false;
    this.#reported += count;
    // A report that fails is not counted, or it would call for another.
    logSafely(this.#given.log, 'warn', [{ count }, 'Log records were dropped'], ignore);
    return true;
  }
}
