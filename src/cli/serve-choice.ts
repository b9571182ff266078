// Where `behttp run` listens, and with how many workers. Unless flags say, that is up to the module,
// which only a worker can load. So the first worker starts before the port opens.
import { availableParallelism } from 'node:os';
import { relative } from 'node:path';
import type { Logger } from '../handler/server.ts';
import type { WantedAddress } from '../listener/common/hosting.ts';
import type { ListenerOptions } from '../listener/settings.ts';
import { BehttpError } from '../utils/errors.ts';
import type { ServeCommand } from './serve-arguments.ts';

/** The system cuts a longer path of a Unix socket short. */
const SOCKET_PATH_BYTES = 103;
const PATIENCE_MS = 10_000;

export class ModuleChoice {
  /** The command's options, and once the module has had its say, what came of that. */
  options: ListenerOptions;
  /** It is a program that was written for one process, and no flag has given it more. */
  isSingle = false;

  readonly #command: ServeCommand;
  readonly #log: Logger;
  readonly #reminder: NodeJS.Timeout;
  #first: { wanted: WantedAddress | undefined } | undefined;

  constructor(command: ServeCommand, log: Logger) {
    this.#command = command;
    this.#log = log;
    this.options = { ...command.listener, workers: command.listener.workers ?? 1 };
    const remind = (): void =>
      log.warn(`Still waiting for ${command.target} to export an app or call listen()`);
    this.#reminder = setTimeout(remind, PATIENCE_MS).unref();
  }

  /** Each worker tells what its module asks for: nothing, if it only exports. The first one counts. */
  readonly choose = (wanted: WantedAddress | undefined): ListenerOptions => {
    if (wanted?.tried && this.#differ(wanted.tried, wanted)) throw movedAfterTrial(this.#command);
    if (this.#first) {
      this.#warnIfMoved(this.#first.wanted, wanted);
      return this.options;
    }
    clearTimeout(this.#reminder);
    this.#first = { wanted };
    const { workers } = this.#command.listener;
    this.isSingle = wanted !== undefined && workers === undefined;
    this.options = {
      ...this.options,
      ...this.#address(wanted),
      workers: workers ?? (this.isSingle ? 1 : availableParallelism()),
    };
    return this.options;
  };

  #address(asked: WantedAddress | undefined): ListenerOptions {
    const { flags, listener } = this.#command;
    // A socket that the service manager has opened comes before the program's own choice.
    const wanted = listener.port === undefined ? undefined : asked;
    const path = listener.path ?? (flags.port || flags.host ? undefined : wanted?.path);
    if (path !== undefined) {
      const fits = Buffer.byteLength(path) <= SOCKET_PATH_BYTES;
      return { path: fits ? path : relative('.', path), host: undefined };
    }
    if (wanted?.port === undefined) return { host: listener.host, port: listener.port };
    return {
      host: flags.host ? listener.host : wanted.host,
      port: flags.port ? listener.port : wanted.port,
    };
  }

  #differ(one: WantedAddress | undefined, other: WantedAddress): boolean {
    return JSON.stringify(this.#address(one)) !== JSON.stringify(this.#address(other));
  }

  #warnIfMoved(first: WantedAddress | undefined, wanted: WantedAddress | undefined): void {
    if (!wanted || !this.#differ(first, wanted)) return;
    this.#log.warn({ wanted }, 'The program asks for another address. That takes a restart');
  }
}

/** It would be served where it only looked, which may be open to more clients than it asks for. */
function movedAfterTrial({ target }: ServeCommand): BehttpError {
  const message = `${target} tries one address and then listens on another, but the listener has opened the first. Give the address with --host and --port.`;
  return new BehttpError('BEHTTP_NOT_SERVABLE', message);
}
