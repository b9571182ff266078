import { ignore } from '../../utils/errors.ts';
import { hasChanged } from './changes.ts';
import type { Description, Entry, Store } from './entry.ts';

type Test = (entry: Description) => boolean;

const SLOTS = [0, 1, 2, 3, 4, 5, 6, 7];

/** The replies that a store holds for each URL, of which a request picks one (RFC 9111 §4.1). */
export class Variants {
  readonly store: Store;
  /** The entries that are being revalidated in the background. */
  readonly revalidating = new Set<string>();
  /** The latest change to each URL that is under way. Two at once could pick the same slot. */
  readonly #changes = new Map<string, Promise<void>>();

  constructor(store: Store) {
    this.store = store;
  }

  /** The newest that suits. */
  async find(url: string, suits: Test): Promise<Entry | undefined> {
    const newest = (await this.#list(url)).findLast(({ entry }) => suits(entry));
    const entry = newest && (await this.store.get(url, newest.slot));
    // Another process may have filled the slot anew.
    return entry && suits(entry) ? entry : undefined;
  }

  /**
   * Stores `entry` in place of those that `suits` picks, unless one of them `isNewer`, or the URL
   * has been invalidated since its `changeLog` was read.
   */
  put(entry: Entry, changeLog: string, suits: Test, isNewer: Test): Promise<void> {
    const { url } = entry;
    const isCurrent = async () => !hasChanged(url, changeLog, await this.store.changeLog(url));
    return this.#inTurn(url, async () => {
      const stored = await this.#list(url);
      const rivals = stored.filter((each) => suits(each.entry));
      if (rivals.some((each) => isNewer(each.entry)) || !(await isCurrent())) return;
      for (const { slot } of rivals) await this.store.delete(url, slot);
      const others = stored.filter((each) => !rivals.includes(each)).map(({ slot }) => slot);
      const slot = SLOTS.find((each) => !others.includes(each)) ?? (others[0] as number);
      await this.store.set(entry, slot);
      // Another process may have invalidated it during the write.
      if (!(await isCurrent())) await this.store.delete(url, slot);
    });
  }

  drop(url: string, isOutdated: Test): Promise<void> {
    return this.#inTurn(url, async () => {
      for (const { entry, slot } of await this.#list(url)) {
        if (isOutdated(entry)) await this.store.delete(url, slot);
      }
    });
  }

  /** Drops every variant, and the replies that are still on their way. */
  invalidate(url: string): Promise<void> {
    const deleteAll = () => Promise.all(SLOTS.map((slot) => this.store.delete(url, slot)));
    // On a full disk, the entries must go even though the change cannot be noted.
    return this.#inTurn(url, () => this.store.noteChange(url).finally(deleteAll));
  }

  /** Oldest first. */
  async #list(url: string): Promise<{ entry: Description; slot: number }[]> {
    const entries = await Promise.all(SLOTS.map((slot) => this.store.describe(url, slot)));
    return entries
      .flatMap((entry, slot) => (entry ? [{ entry, slot }] : []))
      .sort((one, other) => one.entry.time - other.entry.time);
  }

  #inTurn(url: string, change: () => Promise<void>): Promise<void> {
    const done = (this.#changes.get(url) ?? Promise.resolve()).then(change);
    const settled = done.catch(ignore).then(() => {
      if (this.#changes.get(url) === settled) this.#changes.delete(url);
    });
    this.#changes.set(url, settled);
    return done;
  }
}
