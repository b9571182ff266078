// A module's file: finding it, and running it, as node does for the one on its command line.
import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import Module, { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { importModule } from '../../../listener/template/loader.ts';
import { decodeText } from '../../../utils/text.ts';

const COMMENT_LINE = /^[ \t]*(?:\/\/|\/?\*).*/gm;
const LISTEN = /\.listen\s*\(|\bserve\b.*@hono\/node-server/;
const MODULE_SYNTAX = /^(?:import|export) /m;
const MAIN_TEST =
  /\brequire\.main\b|\bmodule\.parent\b|\bimport\.meta\.main\b|\bargv\[1\]|\b[ei]sMain\w*\(/;
const DEFAULT_EXPORT =
  /(?:\bexport default |\bmodule\.exports ?= ?(?![ {])|\bexports\.default ?= ?)([\w$]*)|\bmodule\.exports ?= ?\{[^}]*\bfetch\b|\bas default\b|\bexport ?\{ ?default\b/;

/** What node:module has beside its documented part. */
const loader = Module as unknown as {
  _load(path: string, parent: null, isMain: boolean): void;
  runMain(path: string): void;
};

/** Some choices are due before a module has run, and can only go by what its text shows. */
export class Entry {
  readonly url: string;
  readonly path: string;
  readonly #text: string;

  constructor(module: string | URL) {
    const isURL = module instanceof URL || module.startsWith('file:');
    const named = isURL ? fileURLToPath(module) : resolve(module);
    this.path = findFile(named) ?? named;
    this.url = isURL && this.path === named ? String(module) : pathToFileURL(this.path).href;
    this.#text = readText(this.path).replace(COMMENT_LINE, '');
  }

  /** Tells it from other modules, and from itself once it has been edited. */
  get version(): string {
    return `${this.url} ${statSync(this.path, { throwIfNoEntry: false })?.mtimeMs}`;
  }

  get mentionsListen(): boolean {
    return LISTEN.test(this.#text);
  }

  get listenCalls(): number {
    return this.#text.split(LISTEN).length - 1;
  }

  get mentionsPort(): boolean {
    return /\bPORT\b/.test(this.#text);
  }

  get mentionsExport(): boolean {
    return DEFAULT_EXPORT.test(this.#text);
  }

  /** It exports an app, and not a function that makes one, and listens only if it is the main module. */
  get isAlsoModule(): boolean {
    const [found, name] = DEFAULT_EXPORT.exec(this.#text) ?? [];
    const calls = name
      ? this.#text.replaceAll(`function ${name}(`, '').includes(`${name}(`)
      : false;
    return found !== undefined && !calls && MAIN_TEST.test(this.#text);
  }

  /** Resolves to its exports, or to undefined if it stopped at a listener's `Run()`. */
  import(asMain: boolean): Promise<Record<string, unknown> | undefined> {
    // A query makes it another module than the one that node would run.
    if (!asMain || this.url.includes('?')) return importModule(this.url, { onlyInWorkers: true });
    return importModule(this.url, { onlyInWorkers: true, start: () => this.#startAsMain() });
  }

  /** The import that follows finds the module loaded, or loading. */
  #startAsMain(): void {
    process.argv[1] = this.path;
    if (!this.#text) return;
    // In a package of no type, the syntax decides, unless tsx makes CommonJS of it.
    const isModule = MODULE_SYNTAX.test(this.#text) && !this.#text.includes('require.main');
    if (!isModule && isCommonJS(realpathSync(this.path))) loader._load(this.path, null, true);
    else if ('main' in import.meta && this.#text.includes('import.meta.main')) {
      loader.runMain(this.path);
    }
  }
}

/** As for node, the extension may be left out, and a folder stands for its main file. */
export function findFile(path: string): string | undefined {
  try {
    if (statSync(path, { throwIfNoEntry: false })?.isFile()) return path;
    return createRequire(import.meta.url).resolve(path);
  } catch {
    return undefined;
  }
}

function isCommonJS(path: string): boolean {
  if (/\.[cm][jt]s$/.test(path)) return /\.c[jt]s$/.test(path);
  for (let folder = dirname(path); ; folder = dirname(folder)) {
    const manifest = join(folder, 'package.json');
    if (existsSync(manifest)) return JSON.parse(readText(manifest) || '{}').type !== 'module';
    if (dirname(folder) === folder) return true;
  }
}

/** What keeps a file from being read is for the import to report. */
function readText(path: string): string {
  try {
    return decodeText(readFileSync(path), path, 'latin1');
  } catch {
    return '';
  }
}
