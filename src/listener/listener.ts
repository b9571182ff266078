import { HTTPHandler } from '../handler/handler.ts';
import type { ListenerStats } from '../handler/stats.ts';
import { BehttpError, ignore } from '../utils/errors.ts';
import { checkArgument, checkOptions, is, isRecord, rule, withDefaults } from '../utils/options.ts';
import { LONGEST_DELAY } from '../utils/turn.ts';
import { emptyTotals } from './common/gauges.ts';
import { publishing } from './common/publication.ts';
import { RunningListener } from './running-listener.ts';
import { type ListenerOptions, resolveSettings, type Settings } from './settings.ts';
import { endLoading, IN_WORKER } from './template/loader.ts';

export interface QuitOptions {
  /** How long requests in flight get to finish. Default 10 s. */
  grace?: number;
  /** How long to go on serving first, with readiness failing, so that a balancer can react. */
  notice?: number;
}

const TEMPLATE = rule(
  'an instance of an HTTPHandler subclass',
  (value) => value instanceof HTTPHandler,
);
const QUIT_RULES = {
  grace: is.either(is.oneOf(0), is.limit),
  notice: is.integer(0, LONGEST_DELAY),
};

/**
 * Accepts connections up to an acceptance count, and gives each its own copy of a template handler
 * in a worker thread.
 * @example await new HTTPListener(new FileHandler({ root: '.' }), 8080).Run();
 */
export class HTTPListener implements AsyncDisposable {
  readonly #settings: Settings;
  #template: HTTPHandler;
  #run: RunningListener | undefined;
  #quitting: Promise<void> | undefined;
  /** Run and each Reload wait for the one before. */
  #latestChange: Promise<unknown> = Promise.resolve();

  constructor(handler: HTTPHandler, options: ListenerOptions);
  constructor(
    handler: HTTPHandler,
    port?: number,
    acceptanceCount?: number,
    options?: ListenerOptions,
  );
  constructor(
    handler: HTTPHandler,
    port?: number | ListenerOptions,
    acceptanceCount?: number,
    options: ListenerOptions = {},
  ) {
    checkArgument('HTTPListener: the handler', handler, TEMPLATE);
    checkArgument('HTTPListener: the options', options, is.record);
    this.#template = handler;
    this.#settings = resolveSettings(
      isRecord(port) ? port : withDefaults(options, { port: port as number, acceptanceCount }),
    );
  }

  /** The bound port, also after asking for 0. It is 0 for a Unix socket. */
  get port(): number {
    return this.#run?.port ?? (this.#settings.path === undefined ? this.#settings.port : 0);
  }

  /**
   * Resolves when the port is open and every worker is ready. Rejects with nothing left running.
   * In a worker that is loading this module it never resolves, so what follows it runs only once.
   */
  async Run(): Promise<void> {
    if (IN_WORKER) return endLoading();
    if (this.#run && this.#run.state !== 'stopped') {
      throw new BehttpError('BEHTTP_INVALID_STATE', 'The listener is running. Await Quit() first.');
    }
    const run = new RunningListener(this.#settings);
    this.#run = run;
    this.#quitting = undefined;
    try {
      const started = run.start(this.#template);
      this.#latestChange = started.catch(ignore);
      await started;
    } catch (error) {
      await this.Quit({ grace: 0 });
      throw error;
    }
  }

  /**
   * Starts fresh workers, with new code, template and certificates, and resolves when they have
   * taken over. The old ones then finish their connections. If the new ones fail to start, it
   * rejects and the old ones go on.
   */
  async Reload(handler?: HTTPHandler): Promise<void> {
    if (handler !== undefined) checkArgument('Reload: the handler', handler, TEMPLATE);
    const reloaded = this.#latestChange.then(async () => {
      if (this.#run?.state !== 'running') {
        throw new BehttpError(
          'BEHTTP_INVALID_STATE',
          'Reload() needs a running listener. Call Run().',
        );
      }
      await this.#run.reload(handler ?? this.#template);
      this.#template = handler ?? this.#template;
    });
    this.#latestChange = reloaded.catch(ignore);
    await reloaded;
  }

  /**
   * Stops accepting, closes idle connections, lets requests finish, and ends the threads. A further
   * call can shorten the notice and the grace.
   */
  async Quit(options: QuitOptions = {}): Promise<void> {
    checkOptions('Quit', options, QUIT_RULES);
    const { grace, notice } = options;
    if (!this.#quitting) this.#quitting = this.#run?.quit(grace ?? 10_000, notice ?? 0);
    else if ((grace ?? notice) !== undefined) this.#run?.hurry(grace ?? Infinity, notice ?? 0);
    await this.#quitting;
  }

  /** Sends a structured clone of `message` to the handlers that subscribe to `topic`. */
  Publish(topic: string, message: unknown): void {
    publishing(topic, message, (publication) => this.#run?.publish(publication));
  }

  Stats(): ListenerStats {
    const counts = {
      active: 0,
      accepted: 0,
      refused: 0,
      restarts: 0,
      failedReloads: 0,
      droppedRecords: 0,
      droppedMessages: 0,
      ...emptyTotals(),
    };
    return this.#run?.stats() ?? { state: 'stopped', ...counts, handoff: 'none', workers: [] };
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.Quit();
  }
}
