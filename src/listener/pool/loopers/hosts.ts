import type { Logger } from '../../../handler/server.ts';
import type { Lane } from '../../common/log-ring.ts';
import type { LogPlan } from '../../common/logging.ts';
import { type Settings, TIMEOUTS, type Timeouts } from '../../settings.ts';
import { ListenerLog } from '../log/listener-log.ts';
import type { LogSink } from '../log/log-receiver.ts';

/** A running listener, or a test client. */
export interface Host {
  settings: Pick<Settings, 'workers' | 'timeouts'>;
  output: ListenerLog;
}

/** The listeners that loopers serve. They go by the latest one's log and timeouts, or the defaults. */
export class Hosts implements LogSink {
  readonly sources = new Set<() => void>();
  /** Called when another log has become the current one. */
  readonly followers = new Set<() => void>();
  readonly all: Host[] = [];
  #defaultOutput: ListenerLog | undefined;

  get log(): Logger {
    return this.#output.log;
  }

  get logPlan(): LogPlan {
    return this.#output.plans().log;
  }

  get timeouts(): Timeouts {
    return this.all.at(-1)?.settings.timeouts ?? TIMEOUTS;
  }

  add(host: Host): void {
    host.output.sources.add(this.#readAll);
    this.#change(() => this.all.push(host));
  }

  remove(host: Host): void {
    this.#change(() => this.all.splice(this.all.indexOf(host), 1));
  }

  receive(lane: Lane, bytes: Buffer): void {
    this.#output.receive(lane, bytes);
  }

  drop(count: number, cause: string): void {
    this.#output.drop(count, cause);
  }

  get #output(): ListenerLog {
    const latest = this.all.at(-1)?.output ?? this.#defaultOutput;
    if (latest) return latest;
    this.#defaultOutput = new ListenerLog({});
    this.#defaultOutput.sources.add(this.#readAll);
    this.#defaultOutput.open();
    return this.#defaultOutput;
  }

  #change(apply: () => void): void {
    this.#readAll();
    apply();
    for (const follow of this.followers) follow();
  }

  readonly #readAll = (): void => {
    for (const read of this.sources) read();
  };
}
