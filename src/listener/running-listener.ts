import type { HTTPHandler } from '../handler/handler.ts';
import type { ListenerStats } from '../handler/stats.ts';
import { ignore } from '../utils/errors.ts';
import { Acceptor } from './accept/acceptor.ts';
import { loadCertificates } from './accept/certificates.ts';
import { chooseHandoff } from './handoff/choose.ts';
import { Channel } from './pool/channel.ts';
import { LocalWorker } from './pool/local-worker.ts';
import { Pool, type Recipe } from './pool/pool.ts';
import { ThreadWorker } from './pool/thread-worker.ts';
import type { Settings } from './settings.ts';
import type { Publication } from './shared/publication.ts';
import { packTemplate } from './template/packing.ts';
import type { ServerSettings } from './worker/thread-server.ts';

/** One run of a listener, from `Run()` to `Quit()`: its port and its pool, wired together. */
export class RunningListener {
  state: ListenerStats['state'] = 'starting';
  port = 0;

  readonly #settings: Settings;
  readonly #channel: Channel;
  readonly #pool: Pool;
  readonly #acceptor: Acceptor;
  #handoff: ListenerStats['handoff'] = 'none';
  #opening: Promise<unknown> | undefined;

  constructor(settings: Settings) {
    this.#channel = new Channel(settings, {
      broadcast: (publication) => this.#pool.broadcast(publication),
      stats: () => this.stats(),
    });
    const { log } = this.#channel;
    this.#settings = settings;
    this.#pool = new Pool(settings, log, (socket) => this.#acceptor.refuse(socket));
    this.#acceptor = new Acceptor(settings, log, this.#pool);
  }

  async start(template: HTTPHandler): Promise<void> {
    this.#channel.output.open();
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

  publish(publication: Publication): void {
    this.#channel.publish(publication);
  }

  async quit(grace: number, notice: number): Promise<void> {
    this.state = 'quitting';
    this.#channel.output.closeWithin(notice + grace);
    if (notice > 0) {
      this.#pool.broadcast({ type: 'windDown' });
      await new Promise((resolve) => setTimeout(resolve, notice));
    }
    if (this.port === 0) await this.#opening?.catch(ignore);
    this.#acceptor.close();
    await this.#pool.quit(grace);
    await this.#channel.output.close();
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
      ...this.#channel.losses,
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
    const { listenerId, limits, timeouts, trustProxy, proxyProtocol, http2, tls } = this.#settings;
    const certificates = tls && loadCertificates(tls);
    return {
      listenerId,
      port: this.port,
      limits,
      timeouts,
      trustProxy,
      proxyProtocol,
      http2,
      certificates,
    };
  }
}
