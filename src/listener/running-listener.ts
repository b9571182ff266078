import type { HTTPHandler } from '../handler/handler.ts';
import type { ListenerStats } from '../handler/stats.ts';
import { BehttpError, ignore, toError } from '../utils/errors.ts';
import { Acceptor } from './accept/acceptor.ts';
import { Address } from './accept/address.ts';
import { loadCertificates } from './accept/certificates.ts';
import { descriptorLimit } from './accept/descriptors.ts';
import type { BoundAddress } from './common/hosting.ts';
import type { Publication } from './common/publication.ts';
import { chooseHandoff } from './handoff/choose.ts';
import type { HandoffChoice } from './handoff/handoff.ts';
import { Channel } from './pool/channel.ts';
import { Deadline } from './pool/deadline.ts';
import { LocalWorker } from './pool/local-worker.ts';
import { hostLoopers, type LeaveLoopers } from './pool/loopers/loopers.ts';
import { Pool, type Recipe } from './pool/pool.ts';
import { startInTimeZone } from './pool/process-calls.ts';
import { warnIfHeapLimitLapses } from './pool/spawn.ts';
import { ThreadWorker } from './pool/thread-worker.ts';
import type { Settings } from './settings.ts';
import { packTemplate } from './template/packing.ts';
import { enter, findRelease, isGone, requireWorkingFolder } from './template/releases.ts';
import type { ServerSettings } from './worker/thread-server.ts';

/** The most new connections that a worker is set up to take in one turn of its loop. */
const BURST = 256;

/** One run of a listener, from `Run()` to `Quit()`: its port and its pool, wired together. */
export class RunningListener {
  state: ListenerStats['state'] = 'starting';
  /** Set once it is open. It is 0 for a Unix socket. */
  port: number | undefined;

  readonly #settings: Settings;
  readonly #channel: Channel;
  readonly #pool: Pool;
  readonly #acceptor: Acceptor;
  readonly #address: Address;
  readonly #noticeEnd = new Deadline();
  readonly #graceEnd = new Deadline();
  readonly #loopersEnd = new Deadline();
  #leaveLoopers: LeaveLoopers | undefined;
  #choosing: Promise<HandoffChoice> | undefined;
  #handoff: ListenerStats['handoff'] = 'none';
  #failedReloads = 0;

  constructor(settings: Settings) {
    this.#channel = new Channel(settings, {
      broadcast: (publication) => this.#pool.broadcast(publication),
      stats: () => this.stats(),
    });
    const { log } = this.#channel;
    this.#settings = settings;
    this.#pool = new Pool(settings, log, (incoming) => this.#acceptor.refuse(incoming));
    this.#acceptor = new Acceptor(settings, log, this.#pool);
    this.#address = new Address(settings, () => this.#open());
    this.#channel.locate = this.#address.locate;
  }

  async start(template: HTTPHandler): Promise<void> {
    this.#channel.output.open();
    this.#leaveLoopers = hostLoopers({ settings: this.#settings, output: this.#channel.output });
    const recipe = this.#recipeFor(template);
    await this.#address.start(() => this.#install(recipe), template);
    if (this.state !== 'starting') return;
    this.state = 'running';
    this.#acceptor.countDescriptors();
    const { workers, workerMemory } = this.#settings;
    if (workers > 0 && workerMemory) warnIfHeapLimitLapses(this.#channel.log);
  }

  async reload(template: HTTPHandler): Promise<void> {
    // One thread cannot load code twice, so it has no new release to go to.
    const goBack = this.#settings.workers === 0 ? ignore : enter(findRelease());
    try {
      const [current] = this.#pool.serving;
      // The template's hooks have run, and must not run again.
      if (current instanceof LocalWorker && current.template === template)
        current.server.useCertificates(this.#serverSettings().certificates);
      else await this.#install(this.#recipeFor(template));
    } catch (error) {
      goBack();
      if (this.state === 'running') this.#reloadFailed(toError(error));
      throw error;
    }
  }

  publish(publication: Publication): void {
    this.#channel.publish(publication);
  }

  async quit(grace: number, notice: number): Promise<void> {
    this.state = 'quitting';
    this.hurry(grace, notice);
    if (notice > 0) {
      this.#pool.broadcast({ type: 'windDown' });
      await this.#noticeEnd.passed;
    }
    this.#noticeEnd.cancel();
    if (this.port === undefined) await this.#address.opening?.catch(ignore);
    this.#acceptor.stopAccepting();
    await this.#pool.quit(this.#graceEnd);
    await this.#leaveLoopers?.(this.#loopersEnd);
    this.#acceptor.release();
    await this.#channel.output.close();
    this.state = 'stopped';
  }

  /** Brings the ends of the notice and of the grace forward, if these are sooner. */
  hurry(grace: number, notice: number): void {
    this.#noticeEnd.within(notice);
    this.#graceEnd.within(notice + grace);
    this.#loopersEnd.within(notice + grace);
    this.#channel.output.closeWithin(notice + grace);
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
      failedReloads: this.#failedReloads,
      handoff: this.#handoff,
      ...this.#channel.losses,
      ...this.#pool.stats(),
    };
  }

  async #open(): Promise<BoundAddress> {
    if (this.state !== 'starting')
      throw new BehttpError('BEHTTP_INVALID_STATE', 'The listener quit before it had a port.');
    const address = await this.#acceptor.open();
    this.port = typeof address === 'string' ? 0 : address.port;
    return address;
  }

  #install(recipe: Recipe): Promise<void> {
    return startInTimeZone(() => this.#pool.install(recipe));
  }

  #reloadFailed(err: Error): void {
    this.#failedReloads++;
    this.#channel.log.error({ err }, 'The reload failed, so nothing has changed');
  }

  /** Does at once all that can fail for the template or the certificates. */
  #recipeFor(handler: HTTPHandler): Recipe {
    const { workers, workerMemory } = this.#settings;
    const unbound = this.#serverSettings();
    const settings = (): ServerSettings => ({ ...unbound, port: this.port ?? 0 });
    if (workers === 0) return () => new LocalWorker(handler, settings(), this.#channel);

    const template = packTemplate(handler);
    return (onFailure) => {
      // A generation keeps to its release for as long as that is there.
      if (isGone(template.release)) {
        template.release = findRelease();
        enter(template.release);
      }
      requireWorkingFolder(template.release);
      const handoff = this.#chooseHandoff();
      const burst = burstFor(this.#settings);
      const plan = { template, settings: settings(), handoff, burst, workerMemory };
      return new ThreadWorker(plan, this.#channel, onFailure);
    };
  }

  #chooseHandoff(): Promise<HandoffChoice> {
    if (this.#choosing) return this.#choosing;
    const { handoff = 'auto' } = this.#settings;
    this.#choosing = this.#address.opened.then(() => chooseHandoff(handoff, this.port === 0));
    this.#choosing.then(({ name, bare }) => {
      this.#handoff = name;
      if (bare) this.#acceptor.buildNoSockets();
    }, ignore);
    return this.#choosing;
  }

  #serverSettings(): ServerSettings {
    const { listenerId, limits, timeouts, trustProxy, proxyProtocol, http2, tls } = this.#settings;
    const certificates = tls && loadCertificates(tls, findRelease());
    return {
      listenerId,
      port: this.port ?? 0,
      limits,
      timeouts,
      trustProxy,
      proxyProtocol,
      http2,
      certificates,
    };
  }
}

/** Room for a burst costs descriptors, so there is none for what cannot come. */
function burstFor({ threadPerConnection, acceptanceCount, workers }: Settings): number {
  return threadPerConnection ? 1 : Math.min(BURST, acceptanceCount, descriptorLimit() / workers);
}
