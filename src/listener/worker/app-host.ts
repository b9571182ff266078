import { setTimeout as pause } from 'node:timers/promises';
import type { HTTPHandler } from '../../handler/handler.ts';
import type { Logger } from '../../handler/server.ts';
import { andThen } from '../../utils/settle.ts';
import type { BoundAddress, WantedAddress } from '../common/hosting.ts';
import type { ListenerChannel } from './listener-channel.ts';
import type { ServerSettings } from './thread-server.ts';

/** An app of another framework, which has its own ways of shutting down. */
export interface HostedApp {
  readonly hasShutdownHooks: boolean;
  /** Runs them. Requests may still be under way. */
  beginShutdown(): void;
  /** All else in the thread has ended. */
  finishShutdown(): Promise<void>;
}

/** What is asked of the thread's server. */
interface Drainable {
  quitting: boolean;
  /** Whether a connection is between requests, or has yet to bring its first. */
  readonly expectsRequests: boolean;
}

/** A busy client gets `Connection: close` well within this. One so quiet is not about to ask. */
const QUIET_MS = 1000;
const CLOSING_MS = 250;
const POLL_MS = 5;

/** What one thread's server is to the apps that it hosts: their address, and their notice to end. */
export class AppHost {
  readonly apps = new Set<HostedApp>();
  /** The apps have been told to shut down, or are about to be. */
  leaving = false;
  /** The outermost handler, from before the apps load. */
  template: HTTPHandler | undefined;
  /** A handler in front of an app may turn requests away. */
  guarded = false;

  readonly #server: Drainable;
  readonly #settings: ServerSettings;
  readonly #channel: ListenerChannel;
  #notified = false;

  constructor(server: Drainable, settings: ServerSettings, channel: ListenerChannel) {
    this.#server = server;
    this.#settings = settings;
    this.#channel = channel;
  }

  get log(): Logger {
    return this.#channel.log;
  }

  get secure(): boolean {
    return this.#settings.certificates !== undefined;
  }

  /** An app that listens for uncaught exceptions goes on after one, as it does under node. */
  get catchesExceptions(): boolean {
    return this.apps.size > 0 && process.listenerCount('uncaughtException') > 1;
  }

  /** Calls `found` with the listener's address: at once, unless this thread has yet to open it. */
  locate(wanted: WantedAddress | undefined, found?: (address: BoundAddress) => void): unknown {
    const inMemory = { address: '127.0.0.1', family: 'IPv4', port: this.#settings.port };
    return andThen(this.#channel.locate?.(wanted) ?? inMemory, (settled) => {
      const address = settled as BoundAddress;
      this.#settings.port = typeof address === 'string' ? 0 : address.port;
      found?.(address);
    });
  }

  /** Has the worker replaced. The listener's own thread cannot be, so there it is only logged. */
  fail(error: Error): void {
    if (this.#channel.fail) this.#channel.fail(error);
    else this.log.error({ err: error }, 'A hosted app failed');
  }

  /**
   * The worker is being replaced. An app that is shutting down turns requests away, or has closed
   * its database, so it is told only when the open connections will bring no further one.
   */
  async retire(): Promise<void> {
    this.leaving = true;
    if ([...this.apps].some((app) => app.hasShutdownHooks)) {
      await this.#awaitQuiet(QUIET_MS);
      this.#server.quitting = true;
      await this.#awaitQuiet(CLOSING_MS);
    }
    this.notify();
  }

  notify(): void {
    this.leaving = true;
    if (this.#notified) return;
    this.#notified = true;
    for (const app of this.apps) app.beginShutdown();
  }

  async finish(): Promise<void> {
    if (this.apps.size === 0) return;
    await this.#channel.stopReceiving?.();
    await Promise.all([...this.apps].map((app) => app.finishShutdown()));
  }

  async #awaitQuiet(limit: number): Promise<void> {
    const end = performance.now() + limit;
    while (!this.#notified && this.#server.expectsRequests && performance.now() < end) {
      await pause(POLL_MS);
    }
  }
}
