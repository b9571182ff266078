import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { HTTPHandler } from '../handler/handler.ts';
import type { ListenerStats } from '../handler/stats.ts';
import { Incoming } from '../listener/handoff/incoming.ts';
import { Channel } from '../listener/pool/channel.ts';
import { Deadline } from '../listener/pool/deadline.ts';
import { LocalWorker } from '../listener/pool/local-worker.ts';
import { hostLoopers, type LeaveLoopers } from '../listener/pool/loopers/loopers.ts';
import { Pool } from '../listener/pool/pool.ts';
import { type ListenerOptions, resolveSettings } from '../listener/settings.ts';
import { ignore } from '../utils/errors.ts';
import { MemorySocket } from './memory-socket.ts';

/** Long enough for a handler to see that its client has left, and to clean up. */
const GRACE_MS = 1000;

/** A listener without a port or threads. From the connection loop on, all is the real thing. */
export class MemoryListener {
  readonly #pool: Pool;
  readonly #channel: Channel;
  readonly #start: () => Promise<void>;
  readonly #leaveLoopers: LeaveLoopers;
  #started: Promise<void> | undefined;
  #stopped: Promise<void> | undefined;
  #accepted = 0;

  constructor(template: HTTPHandler, options: ListenerOptions) {
    const settings = resolveSettings({ ...options, workers: 0 });
    const channel = new Channel(settings, {
      broadcast: (publication) => this.#pool.broadcast(publication),
      stats: () => this.#stats(),
    });
    const pool = new Pool(settings, channel.log, (socket) => socket.destroy());
    const server = { ...settings, certificates: undefined };
    this.#pool = pool;
    this.#channel = channel;
    // Before the first request, so that a test can prepare a looper.
    this.#leaveLoopers = hostLoopers({ settings, output: channel.output });
    this.#start = () => {
      channel.output.open();
      return pool.install(() => new LocalWorker(template, server, channel));
    };
  }

  /** Returns the client's end. The first call starts the handler. */
  async connect(): Promise<Duplex> {
    this.#started ??= this.#start();
    await this.#started;
    const [clientEnd, serverEnd] = MemorySocket.pair();
    this.#accepted++;
    this.#pool.admit(new Incoming(serverEnd as Duplex as Socket));
    return clientEnd;
  }

  quit(): Promise<void> {
    this.#stopped ??= Promise.resolve(this.#started)
      .catch(ignore)
      .then(() => this.#pool.quit(new Deadline(GRACE_MS)))
      .then(() => this.#leaveLoopers(new Deadline(GRACE_MS)))
      .then(() => {
        this.#channel.output.closeWithin(GRACE_MS);
        return this.#channel.output.close();
      });
    return this.#stopped;
  }

  #stats(): ListenerStats {
    const { active, restarts } = this.#pool;
    const state = this.#stopped ? 'quitting' : 'running';
    const counts = { active, restarts, accepted: this.#accepted, refused: 0, failedReloads: 0 };
    return { state, handoff: 'none', ...counts, ...this.#channel.losses, ...this.#pool.stats() };
  }
}
