import type { Server } from 'node:http';
import type { Server as NetServer } from 'node:net';
import { setImmediate as nextTurn, setTimeout as pause } from 'node:timers/promises';
import { IN_WORKER } from '../../../listener/template/loader.ts';
import type { AppHost } from '../../../listener/worker/app-host.ts';
import { callMain } from '../../../listener/worker/main-thread.ts';
import { ignore, toError } from '../../../utils/errors.ts';
import { appKind, isFastify, isHandler, notServable, serverOf } from '../module.ts';
import { AddressWish } from './address-wish.ts';
import type { Entry } from './entry.ts';
import { type Caller, catchingListen, type ListenCall, openForReal } from './own-port.ts';
import { standInForProcess } from './process.ts';
import { FORKS, secondServer, unfitServer } from './refusals.ts';
import { Shutdown } from './shutdown.ts';
import { isAtPort, isFixed, SideServers } from './side-servers.ts';
import { ownsThread, untilIdle } from './thread.ts';
import { inOneTimeZone } from './time-zone.ts';

/** How long a module that exports nothing gets to call listen(), unless `timeouts.start` is up first. */
const LISTEN_MS = 120_000;
/** The same for one that could be served as it is, or where its idleness cannot be told. */
const BRIEF_LISTEN_MS = 5000;
/** How long a module's top level may go on after listen(). Some await their server's end there. */
const TOP_LEVEL_MS = 1000;

/** A user's module in this thread: what it exports, and the server that it calls `listen()` on. */
export class Program implements Caller {
  /** Its default export, awaited. */
  exported: unknown;
  /** The HTTP server that it listens with. That has opened nothing: the listener serves it. */
  server: Server | undefined;

  readonly #entry: Entry;
  readonly #name: string;
  readonly #side = new SideServers(this);
  readonly #wish = new AddressWish();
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

  get host(): AppHost {
    return this.#host;
  }

  get isHandler(): boolean {
    return isHandler(this.exported);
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

  opensHelper(server: Server, call: ListenCall): boolean {
    if (!this.#isHelper(server, call)) return false;
    this.#side.addHelper(server, call);
    return true;
  }

  listen(server: Server, call: ListenCall): void {
    const problem = unfitServer(server, this.#host.secure);
    if (problem) this.turnDown(problem);
    else if (this.#mayServe(server)) this.#take(server, call);
    else if (this.#isTwin(call)) process.nextTick(() => server.emit('error', this.#inUse(call)));
    else this.turnDown(secondServer(call));
  }

  opensOther(server: NetServer, call: ListenCall): void {
    this.#side.addOther(server, call);
  }

  forks(): never {
    const error = notServable(this.#name, FORKS);
    this.#refuse(error);
    throw error;
  }

  /** At the start, that fails. Later the app goes on without it, as each new worker would ask again. */
  turnDown(problem: string): void {
    const error = notServable(this.#name, problem);
    if (!this.#shutdown.serving) this.#refuse(error);
    else this.#host.log.error({ err: toError(error) }, 'A server was not opened');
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
    this.#side.endStart();
    if (this.server && !this.#side.helpers.has(this.server)) this.#checkBesideExport(this.server);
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
      const [helper] = this.#side.helpers;
      await untilIdle(ownsThread() && !helper ? LISTEN_MS : BRIEF_LISTEN_MS, outcome);
      // The export is no app, so this was no helper.
      if (!this.server && helper?.listening) this.#take(helper as Server, {});
      return;
    }
    if (!ownsThread() || this.#entry.listenCalls <= this.#side.helpers.size) return;
    // The worker that replaces one must not keep clients waiting to find out the same.
    const { version } = this.#entry;
    if (IN_WORKER && callMain('notListening').has(version)) return;
    await untilIdle(BRIEF_LISTEN_MS, outcome);
    if (IN_WORKER && !this.server) callMain('noteNotListening', version);
  }

  /** A helper stands beside an app that the listener serves, at an address that each worker can have. */
  #isHelper(server: Server, call: ListenCall): boolean {
    if (server === this.server || server === serverOf(this.exported)) return false;
    if (this.#side.hasHelperAt(call)) return true;
    const { serving } = this.#shutdown;
    if (call.port === 0 || call.reusePort) {
      return (
        serving || this.server?.listening || (this.#entry.mentionsExport && !this.#isPORT(call))
      );
    }
    // An export that is being served may try a fixed address too, if there is nothing to pass.
    const isOpen = !this.#host.guarded && !this.#host.secure;
    return isOpen && serving && !this.server && isFixed(call) && !this.#mayServe(server);
  }

  /** Port 0 is no choice of the program's if it comes from `--port 0`. */
  #isPORT({ port }: ListenCall): boolean {
    return port === 0 && process.env.PORT === '0' && this.#entry.mentionsPort;
  }

  /** Once an export is being served, only a server that would do just the same can stand for it. */
  #mayServe(server: Server): boolean {
    if (!this.#shutdown.serving) return !this.server?.listening;
    if (this.server) return server === this.server;
    return server === serverOf(this.exported) || (this.#runsExport(server) && !takesOver(server));
  }

  #runsExport(server: Server): boolean {
    const { exported } = this;
    return (
      server === serverOf(exported) || server.listeners('request').some((it) => it === exported)
    );
  }

  /** It listened before its export was known, which may show that the server is not the app. */
  #checkBesideExport(server: Server): void {
    const call = this.#call;
    const isBeside = appKind(this.exported) !== undefined && !this.#runsExport(server);
    // Nobody could find a program at a port that it left to chance.
    const byChance = call.port === 0 && process.env.PORT !== '0';
    if (this.isHandler || (isBeside && (byChance || call.reusePort))) {
      this.turnDown(secondServer(call));
    } else if (isBeside && isFixed(call) && !ownsThread() && !takesOver(server)) {
      // The caller's thread has no second worker and no reload to find that address taken.
      this.server = undefined;
      this.#shutdown.forget(server);
      this.#side.addHelper(server, call);
      openForReal(server, call);
    }
  }

  /** Fastify tries the other addresses of `localhost` with further servers, and does without them. */
  #isTwin({ port, host }: ListenCall): boolean {
    return host !== undefined && isAtPort(this.server, port);
  }

  #inUse(call: ListenCall): Error {
    return Object.assign(new Error(`${this.#name} ${secondServer(call)}.`), { code: 'EADDRINUSE' });
  }

  #take(server: Server, call: ListenCall): void {
    const wanted = this.#entry.isAlsoModule
      ? undefined
      : this.#wish.of(call, this.#shutdown.serving);
    if (!this.#shutdown.serving) this.server = server;
    this.#call = call;
    call.signal?.addEventListener('abort', () => server.close(), { once: true });
    this.#standIn(server, wanted).then(() => {
      // Outside the promise, so that what a listener throws is an exception, as under node.
      process.nextTick(() => {
        this.#markListened();
        if (server.listening) server.emit('listening');
      });
    }, this.#refuse);
  }

  async #standIn(server: Server, wanted: ListenCall | undefined): Promise<void> {
    await this.#host.locate(wanted, (address) => {
      this.#wish.bound = address;
      this.#shutdown.standInFor(server, address);
    });
  }
}

function takesOver(server: Server): boolean {
  return server.listenerCount('upgrade') + server.listenerCount('connect') > 0;
}
