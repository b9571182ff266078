import { codeOf } from '../../utils/errors.ts';
import { cacheControlRules } from './cache-control.ts';
import { Memory } from './memory.ts';
import type { FileSettings } from './options.ts';
import { folderOf } from './other-names.ts';
import { type Entry, namesIn, Root } from './root.ts';
import { type Resource, search } from './search.ts';

const MAX_RECENT = 4096;

/** What the connections of one thread share about a root: what its paths name, and its cache. */
export class Site {
  readonly settings: FileSettings;
  readonly root: Root;
  readonly memory: Memory;
  readonly cacheControl: (path: string) => string;

  /** These two hold what is believed for one round only. */
  #recent = new Map<string, Resource | Promise<Resource>>();
  #names = new Map<string, Promise<string[]>>();
  #round = 0;

  constructor(settings: FileSettings) {
    this.settings = settings;
    this.root = new Root(settings.root, settings.dotfiles);
    this.memory = new Memory(this.root, settings.cacheBytes);
    this.cacheControl = cacheControlRules(settings.cacheControl);
  }

  /** Returns a promise unless it is remembered. */
  lookUp(path: string): Resource | Promise<Resource> {
    const round = this.memory.currentRound();
    return this.memory.recall(path, round) ?? this.#lookUpAnew(path, round);
  }

  #lookUpAnew(path: string, round: number): Resource | Promise<Resource> {
    if (round !== this.#round || this.#recent.size >= MAX_RECENT) {
      this.#recent = new Map();
      this.#names = new Map();
      this.#round = round;
    }
    const recent = this.#recent;
    const known = recent.get(path);
    if (known) return known;
    const found = this.#search(path, round);
    recent.set(path, found);
    found.then(
      (resource) => recent.set(path, resource),
      () => recent.delete(path),
    );
    return found;
  }

  async #search(path: string, round: number): Promise<Resource> {
    const { root, settings, memory } = this;
    const folder = await memory.folder(folderOf(path), round);
    const namesOf = (entry: Entry) => this.#namesOf(entry);
    const found = await search({ root, settings, memory, round, namesOf }, path);
    if (folder && found.kind === 'file') memory.keep(path, found, folder, round);
    return found;
  }

  #namesOf(folder: Entry): Promise<string[]> {
    const names = this.#names.get(folder.real) ?? namesIn(folder);
    this.#names.set(folder.real, names);
    // A folder may let its files be opened without letting them be listed.
    return names.catch((error) => (codeOf(error) === 'EACCES' ? [] : Promise.reject(error)));
  }
}
