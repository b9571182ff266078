import { AsyncResource } from 'node:async_hooks';
import { performance } from 'node:perf_hooks';
import type { Exchange } from '../../handler/exchange.ts';
import type { HTTPHandler } from '../../handler/handler.ts';
import type { Limits, Logger, Peer, Server } from '../../handler/server.ts';
import type { ListenerStats } from '../../handler/stats.ts';
import { ignore } from '../../utils/errors.ts';
import { type Member, Roster } from '../../utils/roster.ts';
import type { Gauges } from '../common/gauges.ts';
import { throttledWarning } from '../common/logging.ts';
import type { Order } from '../common/messages.ts';
import { publishing } from '../common/publication.ts';
import { trustList } from '../common/trust.ts';
import type { Transport } from '../handoff/transport.ts';
import { Connection } from '../http1/connection.ts';
import type { Settings, Timeouts } from '../settings.ts';
import { startTemplates } from '../template/templates.ts';
import { AppHost } from './app-host.ts';
import { Entrance } from './entrance.ts';
import type { ListenerChannel } from './listener-channel.ts';
import { LONGEST_SWEEP_MS, Pulse } from './pulse.ts';
import { Recorder } from './recorder.ts';
import { rush } from './rush.ts';
import type { TLSMaterial } from './tls.ts';
import { Topics } from './topics.ts';

export interface ServerSettings
  extends Pick<
    Settings,
    'listenerId' | 'port' | 'limits' | 'timeouts' | 'trustProxy' | 'proxyProtocol' | 'http2'
  > {
  certificates: TLSMaterial | undefined;
}

/** What a thread needs of a connection, whatever its protocol. */
export interface ServedConnection extends Member {
  readonly timing: { check(now: number): void };
  /** The requests that handlers have. */
  readonly exchanges: readonly Exchange[];
  destroy(): void;
}

/** An async context that no request has put a store into. */
const NO_REQUEST = new AsyncResource('behttp');

/** One thread's share of a listener: its template and its connections, from its start to its drain. */
export class ThreadServer implements Server {
  readonly listenerId: number;
  readonly limits: Required<Limits>;
  readonly timeouts: Timeouts;
  readonly log: Logger;
  readonly trusts: (address: string) => boolean;
  /** Resolves after a drain, when ThreadQuitting has run. */
  readonly stopped: Promise<void>;
  readonly host: AppHost;
  template!: HTTPHandler;
  /** Replies say `Connection: close`. */
  windingDown = false;
  /** Idle connections close at once, and endless replies are ended. */
  quitting = false;

  readonly #settings: ServerSettings;
  readonly #gauges: Gauges;
  readonly #channel: ListenerChannel;
  readonly #recorder: Recorder;
  readonly #topics: Topics;
  readonly #entrance: Entrance;
  readonly #pulse: Pulse;
  readonly #connections = new Roster<ServedConnection>();
  readonly #warnLost: () => void;
  #connect = (socket: Transport, peer: Peer, server: this): ServedConnection =>
    new Connection(socket, peer, server);
  /** Requests, work after them, and ConnectionClosed hooks. Each may outlive its connection. */
  #underWay = 0;
  #stopTemplates: (() => Promise<void>) | undefined;
  #markStopped: () => void = ignore;
  #drained: { expected: number; resolve: () => void } | undefined;

  constructor(settings: ServerSettings, gauges: Gauges, channel: ListenerChannel) {
    this.#settings = settings;
    this.#gauges = gauges;
    this.#channel = channel;
    this.#recorder = new Recorder(gauges, channel.accessLog);
    this.listenerId = settings.listenerId;
    this.limits = settings.limits;
    this.timeouts = settings.timeouts;
    this.log = channel.log;
    this.host = new AppHost(this, settings, channel);
    this.#warnLost = throttledWarning(channel.log, 'A connection was lost on its way to a worker');
    this.#topics = new Topics(channel.log, channel.mailbox);
    this.trusts = trustList(settings.trustProxy);
    this.#entrance = new Entrance(settings, {
      log: this.log,
      trusts: this.trusts,
      serve: (socket, peer) => this.#connections.add(this.#connect(socket, peer, this)),
      turnedAway: () => this.#slotFreed(),
    });
    this.#pulse = new Pulse(gauges, settings.timeouts, (now) => this.#sweep(now));
    this.stopped = new Promise((resolve) => {
      this.#markStopped = resolve;
    });
  }

  /** While it drains: whether a connection is without a request, and so may yet bring one. */
  get expectsRequests(): boolean {
    const busy = [...this.#connections].filter(({ exchanges }) => exchanges.length > 0);
    return this.#gauges.closed + busy.length < (this.#drained?.expected ?? 0);
  }

  useCertificates(certificates: TLSMaterial | undefined): void {
    this.#entrance.useCertificates(certificates);
  }

  async start(template: HTTPHandler): Promise<void> {
    if (this.#settings.http2)
      this.#connect = (await import('../http2/choose-protocol.ts')).chooseProtocol;
    const started = await startTemplates(template, this, (root) => (this.host.template = root));
    this.template = started.template;
    this.#stopTemplates = started.stop;
    this.#pulse.start();
  }

  /** Takes a connection from the listener. Undefined stands for one that was lost on the way. */
  accept(socket: Transport | undefined): void {
    this.#gauges.countArrived();
    if (socket) {
      this.#entrance.enter(socket);
    } else {
      this.#gauges.countLost(1);
      this.#warnLost();
      this.#slotFreed();
    }
  }

  /** What a client sent has been dealt with, so this thread may be busy, but is not stuck. */
  progressed(): void {
    this.#gauges.countStep();
  }

  run(exchange: Exchange): void {
    this.#underWay++;
    NO_REQUEST.runInAsyncScope(this.#runApart, this, exchange);
  }

  /** What starts a request may be the end of the one before, whose AsyncLocalStorage is its own. */
  #runApart(exchange: Exchange): void {
    const recorder = this.#recorder;
    new AsyncResource('behttp.request').runInAsyncScope(recorder.run, recorder, exchange);
  }

  waitFor(work: Promise<unknown>): void {
    this.#underWay++;
    void work.then(() => {
      this.#underWay--;
      this.#checkDrained();
    });
  }

  /** Returns the time, which the caller needs too. */
  finished(exchange: Exchange, startedAt: number): number {
    const now = performance.now();
    this.#recorder.finished(exchange, now - startedAt);
    this.#underWay--;
    if (this.#drained) this.#checkDrained();
    return now;
  }

  refused(status: number, error: Error, { remoteAddress }: Peer): void {
    this.#gauges.countReply(status, 0);
    const fields = { remoteHost: remoteAddress, status };
    if (status === 500) this.log.error({ ...fields, err: error }, 'A connection failed');
    else this.#channel.accessLog?.info({ ...fields, reason: error.message }, 'request refused');
  }

  /** A connection has turned out to speak one protocol or the other. */
  replace(undecided: ServedConnection, connection: ServedConnection): void {
    this.#connections.delete(undecided);
    this.#connections.add(connection);
  }

  closed(connection: ServedConnection, hooks: Promise<void> | undefined): void {
    this.#connections.delete(connection);
    if (hooks) this.waitFor(hooks);
    this.#slotFreed();
  }

  publish(topic: string, message: unknown): void {
    publishing(topic, message, (publication) => this.#channel.publish(publication));
  }

  subscribe(topic: string, receive: (message: unknown) => void): () => void {
    return this.#topics.subscribe(topic, receive);
  }

  stats(): Promise<ListenerStats> {
    return this.#channel.stats();
  }

  obey(order: Order): void {
    if (order.type === 'publish') this.#topics.deliver(order.topic, order.message);
    else if (order.type === 'windDown') this.windingDown = true;
    else if (order.type === 'drain') void this.#drain(order.expected);
    else if (order.type === 'quit') this.#quit();
    else this.#cut();
  }

  /** Serves until `expected` connections have come and gone, for some may still be on their way. */
  async #drain(expected: number): Promise<void> {
    this.windingDown = true;
    this.#pulse.keepThreadAlive(true);
    await new Promise<void>((resolve) => {
      this.#drained = { expected, resolve };
      this.#checkDrained();
      void this.host.retire();
    });
    this.host.notify();
    await this.#stopTemplates?.();
    this.#pulse.keepThreadAlive(false);
    await this.host.finish();
    this.#pulse.stop();
    this.#markStopped();
  }

  #quit(): void {
    this.quitting = true;
    this.#pulse.sweepOnEveryBeat();
    this.host.notify();
    for (const exchange of this.#exchanges()) exchange.contextIfAny?.quit();
  }

  #exchanges(): Exchange[] {
    return [...this.#connections].flatMap(({ exchanges }) => exchanges);
  }

  /** Time is up. Handlers get a moment to see that their connections have closed. */
  #cut(): void {
    const unfinished = this.#exchanges().filter(({ stream }) => !stream.closed).length;
    this.#gauges.countLost(unfinished);
    if (unfinished > 0)
      this.log.warn({ unfinished }, 'Cutting requests that did not finish in time');
    this.#entrance.closeOlderThan(Infinity);
    rush.atTurnEnd();
    for (const connection of this.#connections) connection.destroy();
    setTimeout(() => this.#drained?.resolve(), 100).unref();
  }

  #slotFreed(): void {
    this.#gauges.countClosed();
    this.#checkDrained();
  }

  #checkDrained(): void {
    const drained = this.#drained;
    if (drained && this.#underWay === 0 && this.#gauges.closed >= drained.expected)
      drained.resolve();
  }

  #sweep(now: number): void {
    for (const connection of this.#connections) connection.timing.check(now);
    const patience = this.quitting ? LONGEST_SWEEP_MS : this.timeouts.handshake;
    this.#entrance.closeOlderThan(now - patience);
  }
}
