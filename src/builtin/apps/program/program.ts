import type { Server } from 'node:http';
import type { Server as NetServer } from 'node:net';
import { setImmediate as nextTurn, setTimeout as pause } from 'node:timers/promises';
import { IN_WORKER } from '../../../listener/template/loader.ts';
import type { AppHost } from '../../../listener/worker/app-host.ts';
import { callMain } from '../../../listener/worker/main-thread.ts';
import { ignore, toError } from '../../../utils/errors.ts';
import { appKind, isFastify, isHandler, notServable, serverOf } from '../module.ts';
import type { Entry } from './entry.ts';
import { absolute, type Caller, catchingListen, type ListenCall } from './own-port.ts';
import { standInForProcess } from './process.ts';
import { FORKS, ownAddress, secondServer, unfitServer } from './refusals.ts';
import { Shutdown } from './shutdown.ts';
import { ownsThread, untilIdle } from './thread.ts';
import { inOneTimeZone } from './time-zone.ts';

/** How long a module that exports nothing gets to call listen(), unless `timeouts.start` is up first. */
const LISTEN_MS = 120_000;
/** The same for one that could be served as it is, or where its idleness cannot be told. */
const BRIEF_LISTEN_MS = 5000;
/** How long a module's top level may go on after listen(). Some await their server's end there. */
const TOP_LEVEL_MS = 1000;
/** A server of another kind that stays open for this long is not just trying a port. */
const PROBE_MS = 1000;

/** A user's module in this thread: what it exports, and the server that it calls `listen()` on. */
export class Program implements Caller {
  /** Its default export, awaited. */
  exported: unknown;
  /** The HTTP server that it listens with. That has opened nothing: the listener serves it. */
  server: Server | undefined;

  readonly #entry: Entry;
  readonly #name: string;
  readonly #others = new Map<NetServer, ListenCall>();
  readonly #listened: Promise<void>;
  readonly #refused: Promise<never>;
  readonly #loaded: Promise<void>;
  #markListened: () => void = ignore;
  #refuse: (error: Error) => void = ignore;
  #call: ListenCall = {};
  #host: AppHost;
  #shutdown: Shutdown;

  constructor(entry: Entry, name: string, host: AppHost) {
    this.#entry = entry;
    this.#name = name;
    this.#host = host;
    this.#shutdown = new Shutdown(host);
    this.#listened = new Promise((resolve) => (this.#markListened = resolve));
    this.#refused = new Promise((_, reject) => (this.#refuse = reject));
    standInForProcess();
    const load = (): Promise<void> => Promise.race([this.#refused, this.#load()]);
    this.#loaded = inOneTimeZone(host, () => catchingListen(this, load));
  }

  /** Resolves when `host` can serve it. Listeners that share a thread share its modules too. */
  async readyFor(host: AppHost): Promise<void> {
    await this.#loaded;
    const isNewHost = host !== this.#host;
    if (isNewHost) this.#shutdown = new Shutdown(host);
    else if (this.#shutdown.serving) return;
    this.#host = host;
    const { exported, server } = this;
    const served = server ?? serverOf(exported);
    const problem = served && unfitServer(served, host.secure);
    if (problem) throw notServable(this.#name, problem);
    if (!server && served) this.#shutdown.standInFor(served, null);
    if (server && isNewHost) await this.#standIn(server, undefined);
    if (isFastify(exported)) this.#shutdown.closeApp = () => exported.close();
    // A handler has hooks of its own, and its worker is replaced whoever listens for exceptions.
    if (isHandler(exported)) host.apps.delete(this.#shutdown);
    this.#shutdown.serving = true;
  }

  drained(): Promise<void> {
    return this.#shutdown.drained();
  }

  listen(server: Server, call: ListenCall): void {
    const problem = unfitServer(server, this.#host.secure);
    if (problem) this.#turnDown(problem);
    else if (this.#mayServe(server)) this.#take(server, call);
    else if (this.#isTwin(call)) process.nextTick(() => server.emit('error', this.#inUse(call)));
    else this.#turnDown(secondServer(call));
  }

  opensOther(server: NetServer, call: ListenCall): void {
    if (this.#shutdown.serving || call.reusePort || !(call.port || call.path)) return;
    this.#others.set(server, call);
    setTimeout(() => this.#shutdown.serving || this.#checkOthers(), PROBE_MS).unref();
  }

  forks(): never {
    const error = notServable(this.#name, FORKS);
    this.#refuse(error);
    throw error;
  }

  async #load(): Promise<void> {
    const imported = this.#import();
    const overdue = this.#listened.then(() => pause(TOP_LEVEL_MS, undefined, { ref: false }));
    await Promise.race([imported, overdue]);
    imported.catch((error) => this.#host.fail(error));
    if (isFastify(this.exported)) await this.exported.ready();
    if (!this.server) await this.#awaitListen();
    if (this.server) await this.#listened;
    // What the program does on `listening` may still be refused.
    await nextTurn();
    this.#checkOthers();
    if (this.server && this.#isBesideExport(this.server)) this.#turnDown(secondServer(this.#call));
  }

  async #import(): Promise<void> {
    const exports = await this.#entry.import(ownsThread());
    if (!exports) throw notServable(this.#name, 'runs a listener of its own. Start it with node');
    // A module that was compiled to CommonJS has its default export one level down.
    const outer = exports.default as { __esModule?: boolean; default?: unknown } | undefined;
    this.exported = await (outer?.__esModule === true ? outer.default : outer);
  }

  /** Many programs connect to a database first, and some export their app as well. */
  async #awaitListen(): Promise<void> {
    if (isHandler(this.exported)) return;
    const outcome = Promise.race([this.#listened, this.#refused.catch(ignore)]);
    if (appKind(this.exported) === undefined) {
      await untilIdle(ownsThread() ? LISTEN_MS : BRIEF_LISTEN_MS, outcome);
      return;
    }
    if (!ownsThread() || !this.#entry.mentionsListen) return;
    // The worker that replaces one must not keep clients waiting to find out the same.
    const { version } = this.#entry;
    if (IN_WORKER && callMain('notListening').has(version)) return;
    await untilIdle(BRIEF_LISTEN_MS, outcome);
    if (IN_WORKER && !this.server) callMain('noteNotListening', version);
  }

  /** Once an export is being served, only a server that would do just the same can stand for it. */
  #mayServe(server: Server): boolean {
    if (!this.#shutdown.serving) return !this.server?.listening;
    if (this.server) return server === this.server;
    const takesMore = server.listenerCount('upgrade') + server.listenerCount('connect') > 0;
    return server === serverOf(this.exported) || (this.#runsExport(server) && !takesMore);
  }

  #runsExport(server: Server): boolean {
    const { exported } = this;
    return (
      server === serverOf(exported) || server.listeners('request').some((it) => it === exported)
    );
  }

  /** Nobody could find a program at a port that it left to chance, so such a server is a helper. */
  #isBesideExport(server: Server): boolean {
    if (isHandler(this.exported)) return true;
    const byChance = this.#call.port === 0 && process.env.PORT !== '0';
    const isHelper = byChance || this.#call.reusePort === true;
    return isHelper && appKind(this.exported) !== undefined && !this.#runsExport(server);
  }

  /** Fastify tries the other addresses of `localhost` with further servers, and does without them. */
  #isTwin({ port, host }: ListenCall): boolean {
    const address = this.server?.address();
    return host !== undefined && typeof address === 'object' && address?.port === port;
  }

  #inUse(call: ListenCall): Error {
    return Object.assign(new Error(`${this.#name} ${secondServer(call)}.`), { code: 'EADDRINUSE' });
  }

  #take(server: Server, call: ListenCall): void {
    if (!this.#shutdown.serving) this.server = server;
    this.#call = call;
    call.signal?.addEventListener('abort', () => server.close(), { once: true });
    const wanted = this.#entry.isAlsoModule ? undefined : absolute(call);
    this.#standIn(server, wanted).then(() => {
      // Outside the promise, so that what a listener throws is an exception, as under node.
      process.nextTick(() => {
        this.#markListened();
        if (server.listening) server.emit('listening');
      });
    }, this.#refuse);
  }

  async #standIn(server: Server, wanted: ListenCall | undefined): Promise<void> {
    await this.#host.locate(wanted, (address) => this.#shutdown.standInFor(server, address));
  }

  #checkOthers(): void {
    for (const [server, call] of this.#others) {
      if (server.listening) this.#turnDown(ownAddress(call));
    }
  }

  /** At the start, that fails. Later the app goes on without it, as each new worker would ask again. */
  #turnDown(problem: string): void {
    const error = notServable(this.#name, problem);
    if (!this.#shutdown.serving) this.#refuse(error);
    else this.#host.log.error({ err: toError(error) }, 'A server was not opened');
  }
}
