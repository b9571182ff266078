import type { HTTPHandler } from '../handler/handler.ts';
import type { ListenerStats } from '../handler/stats.ts';
import { ignore } from '../utils/errors.ts';
import { Acceptor } from './accept/acceptor.ts';
import { loadCertificates } from './accept/certificates.ts';
import { chooseHandoff } from './handoff/choose.ts';
import { LocalWorker } from './pool/local-worker.ts';
import { Pool, type Recipe } from './pool/pool.ts';
import { ThreadWorker } from './pool/thread-worker.ts';
import type { Settings } from './settings.ts';
import { defaultLogger, SILENT } from './shared/logging.ts';
import { packTemplate } from './template/packing.ts';
import type { ListenerChannel, ServerSettings } from './worker/thread-server.ts';

/** One run of a listener, from `Run()` to `Quit()`: its port and its pool, wired together. */
export class RunningListener {
  state: ListenerStats['state'] = 'starting';
  port = 0;

  readonly #settings: Settings;
  readonly #channel: ListenerChannel;
  readonly #pool: Pool;
  readonly #acceptor: Acceptor;
  #handoff: ListenerStats['handoff'] = 'none';
  #opening: Promise<unknown> | undefined;

  constructor(settings: Settings) {
    const { logger = defaultLogger(), accessLog } = settings;
    const log = logger || SILENT;
    this.#settings = settings;
    this.#pool = new Pool(settings, log, (socket) => this.#acceptor.refuse(socket));
    this.#acceptor = new Acceptor(settings, log, this.#pool);
    this.#channel = {
      log,
      accessLog: accessLog === true ? log : accessLog || undefined,
      // All messages pass through here, so every subscriber sees them in the same order.
      publish: (topic, message) =>
        this.#pool.broadcast({ type: 'publish', topic, message: structuredClone(message) }),
      stats: async () => this.stats(),
    };
  }

  async start(template: HTTPHandler): Promise<void> {
    const recipe = this.#recipeFor(template);
    this.#opening = this.#acceptor.open().then((port) => {
      this.port = port;
    });
    await this.#opening;
    await this.#pool.install(recipe);
    if (this.state === 'starting') this.state = 'running';
  }

  async reload(template: HTTPHandler): Promise<void> {
    const [current] = this.#pool.serving;
    if (current instanceof LocalWorker && current.template === template) {
      // One thread cannot load code twice, and the template's hooks have run.
      current.server.useCertificates(this.#serverSettings().certificates);
    } else {
      await this.#pool.install(this.#recipeFor(template));
    }
  }

  publish(topic: string, message: unknown): void {
    this.#channel.publish(topic, message);
  }

  async quit(grace: number, notice: number): Promise<void> {
    this.state = 'quitting';
    if (notice > 0) {
      this.#pool.broadcast({ type: 'windDown' });
      await new Promise((resolve) => setTimeout(resolve, notice));
    }
    if (this.port === 0) await this.#opening?.catch(ignore);
    this.#acceptor.close();
    await this.#pool.quit(grace);
    this.state = 'stopped';
  }

  stats(): ListenerStats {
    const { accepted, refused } = this.#acceptor;
    const { active, restarts } = this.#pool;
    return {
      state: this.state,
      active,
      accepted,
      refused,
      restarts,
      handoff: this.#handoff,
      ...this.#pool.stats(),
    };
  }

  /** Does at once all that can fail for the template or the certificates. */
  #recipeFor(template: HTTPHandler): Recipe {
    const { workers, workerMemory, path, handoff: wanted = 'auto' } = this.#settings;
    const unbound = this.#serverSettings();
    const settings = (): ServerSettings => ({ ...unbound, port: this.port });
    if (workers === 0) return () => new LocalWorker(template, settings(), this.#channel);

    const packed = packTemplate(template);
    let handoff: ReturnType<typeof chooseHandoff> | undefined;
    return (onFailure) => {
      handoff ??= chooseHandoff(wanted, path !== undefined);
      handoff.then((name) => {
        this.#handoff = name;
      }, ignore);
      const plan = { template: packed, settings: settings(), handoff, workerMemory };
      return new ThreadWorker(plan, this.#channel, onFailure);
    };
  }

  #serverSettings(): ServerSettings {
    const { listenerId, limits, timeouts, trustProxy, proxyProtocol, tls } = this.#settings;
    const certificates = tls && loadCertificates(tls);
    return {
      listenerId,
      port: this.port,
      limits,
      timeouts,
      trustProxy,
      proxyProtocol,
      certificates,
    };
  }
}
