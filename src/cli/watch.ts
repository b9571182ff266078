// Node's recursive watch would descend into node_modules, so each folder is watched by itself.
import { existsSync, type FSWatcher, lstatSync, readdirSync, watch } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import type { Logger } from '../handler/server.ts';
import { codeOf, toError } from '../utils/errors.ts';

const CODE = /\.(?:[cm]?[jt]s|[jt]sx|json)$/;
const SKIPPED = /^(?:\.|node_modules$)/;
/** An editor's save, or a checkout, is a burst of events. */
const SETTLE_MS = 100;

/** Calls `changed` when code in the module's package changes. */
export class CodeWatcher {
  readonly #watchers = new Map<string, FSWatcher>();
  readonly #log: Logger;
  readonly #changed: () => void;
  #timer: NodeJS.Timeout | undefined;

  constructor(module: string, log: Logger, changed: () => void) {
    this.#log = log;
    this.#changed = changed;
    this.#add(packageOf(dirname(module)) ?? dirname(module));
  }

  close(): void {
    clearTimeout(this.#timer);
    for (const watcher of this.#watchers.values()) watcher.close();
  }

  /** Returns whether there is code in the folder. */
  #add(folder: string): boolean {
    try {
      const watcher = watch(folder, (_event, name) => this.#heard(folder, name));
      this.#watchers.set(
        folder,
        watcher.on('error', (error) => this.#failed(folder, error)),
      );
      const entries = readdirSync(folder, { withFileTypes: true });
      const found = entries
        .filter(({ name }) => !SKIPPED.test(name))
        .map((it) => (it.isDirectory() ? this.#add(join(folder, it.name)) : CODE.test(it.name)));
      return found.includes(true);
    } catch (error) {
      this.#failed(folder, error);
      return false;
    }
  }

  #heard(folder: string, name: string | null): void {
    if (name === null || SKIPPED.test(name)) return;
    const path = join(folder, name);
    // A build may remove a folder and make another of the same name, which needs a new watcher.
    this.#remove(path);
    const gainedCode = isFolder(path) && this.#add(path);
    if (!gainedCode && !CODE.test(name)) return;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(this.#changed, SETTLE_MS);
  }

  #remove(path: string): void {
    if (!this.#watchers.has(path)) return;
    for (const [folder, watcher] of this.#watchers) {
      if (!(folder + sep).startsWith(path + sep)) continue;
      watcher.close();
      this.#watchers.delete(folder);
    }
  }

  #failed(folder: string, error: unknown): void {
    if (codeOf(error) === 'ENOENT') return;
    this.#log.warn(`Changes in ${folder} will go unnoticed: ${toError(error).message}`);
  }
}

function isFolder(path: string): boolean {
  try {
    return lstatSync(path).isDirectory();
  } catch {
    return false;
  }
}

function packageOf(folder: string): string | undefined {
  if (existsSync(join(folder, 'package.json'))) return folder;
  return dirname(folder) === folder ? undefined : packageOf(dirname(folder));
}
