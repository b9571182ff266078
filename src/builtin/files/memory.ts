// What a site remembers of the disk, and for how long it believes it.
//
// Time passes in rounds, and what was seen in this round counts as true. In a later round, a file
// need not be looked for again: while its folder is unchanged, every name there means what it did.
import { basename, join } from 'node:path';
import { performance } from 'node:perf_hooks';
import { ContentCache } from './cache.ts';
import { changeCount } from './changes.ts';
import { SIBLINGS } from './codings.ts';
import { isQuick, statSync, timed } from './disk.ts';
import { KnownFile } from './known-file.ts';
import type { Offer } from './offer.ts';
import type { Entry, Root } from './root.ts';
import { isSameVersion, isSettled, type Version, versionOf } from './version.ts';

const ROUND_MS = 500;
/** A site may know one file for each of this many bytes of its cache. */
const BYTES_PER_FILE = 1024;
const MIN_FILES = 4096;
const ENDINGS = ['', ...SIBLINGS.map(([, ending]) => ending)];

/** One version of a folder, shared by the paths that were found in it. */
export interface Folder {
  path: string;
  real: string;
  stats: Version;
  checked: number;
}

interface Lasting {
  offer: Offer;
  folder: Folder;
  checked: number;
}

export class Memory {
  readonly cache: ContentCache;

  readonly #root: Root;
  readonly #limit: number;
  /** By their own paths. */
  readonly #files = new Map<string, KnownFile>();
  readonly #folders = new Map<string, Folder>();
  /** By the paths of requests. */
  readonly #offers = new Map<string, Lasting>();
  #round = 0;
  #expires = 0;
  #changes = 0;

  constructor(root: Root, cacheBytes: number) {
    this.#root = root;
    this.#limit = Math.max(MIN_FILES, cacheBytes / BYTES_PER_FILE);
    this.cache = new ContentCache(cacheBytes);
  }

  /** A write by any thread ends the round at once. */
  currentRound(): number {
    if (performance.now() > this.#expires || changeCount() !== this.#changes) this.endRound();
    return this.#round;
  }

  endRound(): void {
    this.#round++;
    this.#expires = performance.now() + ROUND_MS;
    this.#changes = changeCount();
  }

  /** `round` is the one in which the search for `entry` began. */
  know(entry: Entry, round: number): KnownFile {
    const before = this.#files.get(entry.ownPath);
    const same = before?.real === entry.real && isSameVersion(before.stats, entry.stats);
    if (same && !before.outdated && (before.settled || before.checked >= round)) {
      before.checked = Math.max(before.checked, round);
      return before;
    }
    if (before) {
      before.outdated = true;
      this.cache.discard(before);
    }
    const file = new KnownFile(entry, round, before);
    this.#put(this.#files, entry.ownPath, file);
    return file;
  }

  /** To be asked before a search in the folder. Undefined if a change to it might not show. */
  async folder(path: string, round: number): Promise<Folder | undefined> {
    const before = this.#folders.get(path);
    if (before && before.checked >= round) return before;
    const entry = await this.#root.find(path);
    if (before && isSameFolder(before, entry)) return Object.assign(before, { checked: round });
    if (!entry || !isSettled(entry.stats)) return undefined;
    const folder = { path, real: entry.real, stats: versionOf(entry.stats), checked: round };
    this.#put(this.#folders, path, folder);
    return folder;
  }

  /** Keeps an offer past its round, if no change to it can go unseen. */
  keep(path: string, offer: Offer, folder: Folder, round: number): void {
    const place = join(folder.real, basename(offer.path));
    // What a link leads to can change without a trace in this folder.
    const isOwn = ({ real }: KnownFile) => ENDINGS.some((ending) => real === place + ending);
    if (!offer.files.every((file) => file.settled && isOwn(file))) return;
    this.#put(this.#offers, path, { offer, folder, checked: round });
  }

  /** The offer for a path, if it can be told at once that it still holds. */
  recall(path: string, round: number): Offer | undefined {
    const lasting = this.#offers.get(path);
    if (!lasting) return undefined;
    if (lasting.checked === round || this.#stillHolds(lasting, round)) {
      lasting.checked = round;
      return lasting.offer;
    }
    this.#offers.delete(path);
    return undefined;
  }

  #stillHolds({ offer: { files }, folder }: Lasting, round: number): boolean {
    if (folder.checked !== round) {
      if (!isQuick()) return false;
      const entry = timed(() => this.#root.locate(folder.path));
      if (!isSameFolder(folder, entry)) return false;
      folder.checked = round;
    }
    for (const file of files) {
      if (file.outdated) return false;
      // A lone file that is not in memory has to be opened, and is checked then.
      if (file.checked === round || (files.length === 1 && !file.isHeld)) continue;
      if (
        !isQuick() ||
        !isSameVersion(
          timed(() => statSync(file.real)),
          file.stats,
        )
      )
        return false;
      file.checked = round;
    }
    return true;
  }

  /** The oldest go many at a time, since a Map is slow to find its first entry after deletions. */
  #put<Value>(map: Map<string, Value>, key: string, value: Value): void {
    map.set(key, value);
    if (map.size <= this.#limit) return;
    for (const oldest of map.keys()) {
      if (map.size <= this.#limit * 0.9) return;
      map.delete(oldest);
    }
  }
}

function isSameFolder(folder: Folder, entry: Entry | undefined): boolean {
  return folder.real === entry?.real && isSameVersion(folder.stats, entry.stats);
}
