import type { Server } from 'node:http';
import type { BoundAddress } from '../../../listener/common/hosting.ts';
import { IN_WORKER } from '../../../listener/template/loader.ts';
import type { AppHost, HostedApp } from '../../../listener/worker/app-host.ts';
import { toError } from '../../../utils/errors.ts';
import { type StandIn, standIns } from './own-port.ts';
import { allowExit, awaitEnd, beginEnd, heardSignal, sendSignal, threadEnd } from './signals.ts';
import { ownsThread } from './thread.ts';

/**
 * How one app ends. Its hooks run when the drain begins, and its server emits `close` when the last
 * connection has gone, which is what `server.close()` waits for under node too.
 */
export class Shutdown implements HostedApp {
  /** The framework's own way, for an app that was exported: Fastify's `close()`. */
  closeApp: (() => unknown) | undefined;
  /** Before this, a server that closes was only trying a port. */
  serving = false;

  readonly #host: AppHost;
  readonly #servers = new Map<Server, StandIn>();
  #appClosed: Promise<unknown> | undefined;
  #closed = false;

  constructor(host: AppHost) {
    this.#host = host;
    host.apps.add(this);
  }

  get hasShutdownHooks(): boolean {
    return this.closeApp !== undefined || threadEnd.begun || heardSignal() !== undefined;
  }

  /** From here on the server's `address()`, `listening` and `close()` are about the listener. */
  standInFor(server: Server, address: BoundAddress | null): void {
    const standIn: StandIn = { address, close: () => this.#closing(server, standIn) };
    this.#servers.set(server, standIn);
    standIns.set(server, standIn);
  }

  forget(server: Server): void {
    this.#servers.delete(server);
    standIns.delete(server);
  }

  beginShutdown(): void {
    sendSignal();
    this.#closeApp();
  }

  /** The last connection has gone. An app that may answer that by exiting hears of it last of all. */
  async drained(): Promise<void> {
    if (!threadEnd.begun) await this.#close();
  }

  async finishShutdown(): Promise<void> {
    allowExit();
    if (!threadEnd.exited) await this.#close();
    await awaitEnd();
  }

  #closing(server: Server, standIn: StandIn): void {
    standIn.address = null;
    if (this.#closed || !this.serving) {
      this.#servers.delete(server);
      process.nextTick(() => server.emit('close'));
    } else if (!this.#host.leaving && ownsThread() && !threadEnd.begun) {
      beginEnd();
      if (IN_WORKER) this.#host.fail(new Error('The app closed its server.'));
    }
  }

  #closeApp(): void {
    this.#appClosed ??= (async () => this.closeApp?.())().catch((error) => this.#report(error));
  }

  async #close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.#closeApp();
    for (const [server, standIn] of this.#servers) {
      standIn.address = null;
      try {
        server.emit('close');
      } catch (error) {
        this.#report(error);
      }
    }
    await this.#appClosed;
  }

  #report(error: unknown): void {
    this.#host.log.error({ err: toError(error) }, "An app's shutdown hook failed");
  }
}
