import { type Coding, compress } from './codings.ts';
import { isQuick, MAX_QUICK_BYTES, timed } from './disk.ts';
import { fileChanged } from './faults.ts';
import type { Content, KnownFile } from './known-file.ts';
import { borrow } from './loans.ts';
import { readVersion } from './open-file.ts';

const KiB = 1024;
/** Larger files are streamed. */
export const MAX_HELD_BYTES = 2048 * KiB;
/** Larger files are compressed only by a sibling. */
export const MAX_COMPRESSED_BYTES = 16 * KiB * KiB;
/** For the objects around the bytes, and their ready-made reply. */
const OVERHEAD_BYTES = 2048;
/** A small file is in demand if it is missed twice within this many misses. */
const DEMAND_WINDOW = 64;

/** The contents of small files, in a bounded number of bytes. What is not being used goes first. */
export class ContentCache {
  readonly #capacity: number;
  /** Oldest first. */
  readonly #kept = new Set<Content>();
  readonly #loading: Record<Coding, Map<KnownFile, Promise<Content>>> = {
    identity: new Map(),
    br: new Map(),
    gzip: new Map(),
  };
  #bytes = 0;
  #misses = 0;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  /** The content if it can be had at once: from here, or from the system's own cache. */
  find(file: KnownFile, coding: Coding): Content | undefined {
    const held = file[coding];
    if (held) {
      held.used = true;
      return held;
    }
    const { description } = file;
    if (!description || !file.settled || !isCheap(file, coding) || !isQuick()) return undefined;
    const { size } = file.stats;
    const borrowed = !this.#wants(file, coding, size);
    const bytes = borrowed ? borrow(size) : Buffer.allocUnsafeSlow(size);
    if (!timed(() => readVersion(file, bytes))) return undefined;
    const content = { file, coding, description, bytes, used: false, borrowed };
    return borrowed ? content : this.#keep(content);
  }

  /** Requests that want the same thing at once share one read and one compression. */
  load(file: KnownFile, coding: Coding): Promise<Content> {
    const jobs = this.#loading[coding];
    let job = jobs.get(file);
    if (!job) {
      job = read(file, coding)
        .then((content) =>
          this.#wants(file, coding, content.bytes.length) ? this.#keep(content) : content,
        )
        .finally(() => jobs.delete(file));
      jobs.set(file, job);
    }
    return job;
  }

  discard({ identity, br, gzip }: KnownFile): void {
    for (const content of [identity, br, gzip]) if (content) this.#drop(content);
  }

  /**
   * On a site larger than the cache, to keep every file that is read would only push out others,
   * at more than the cost of reading a small one again. So that has to be in demand first.
   */
  #wants(file: KnownFile, coding: Coding, size: number): boolean {
    const inDemand = ++this.#misses - file.missed <= DEMAND_WINDOW;
    file.missed = this.#misses;
    const mayPushOut = inDemand || !isCheap(file, coding);
    const room = mayPushOut ? this.#capacity : this.#capacity - this.#bytes;
    return size + OVERHEAD_BYTES <= room;
  }

  #keep(content: Content): Content {
    const { file, coding } = content;
    if (file.outdated || file[coding]) return content;
    this.#makeRoom(cost(content));
    this.#kept.add(content);
    this.#bytes += cost(content);
    file[coding] = content;
    return content;
  }

  /** An entry that was used goes to the back once, which spares each hit any reordering. */
  #makeRoom(needed: number): void {
    for (const content of this.#kept) {
      if (this.#bytes + needed <= this.#capacity) return;
      if (content.used) {
        content.used = false;
        this.#kept.delete(content);
        this.#kept.add(content);
      } else {
        this.#drop(content);
      }
    }
  }

  #drop(content: Content): void {
    this.#kept.delete(content);
    this.#bytes -= cost(content);
    content.file[content.coding] = undefined;
  }
}

function isCheap(file: KnownFile, coding: Coding): boolean {
  return coding === 'identity' && file.stats.size <= MAX_QUICK_BYTES;
}

function cost(content: Content): number {
  return content.bytes.length + OVERHEAD_BYTES;
}

async function read(file: KnownFile, coding: Coding): Promise<Content> {
  const maxBytes = coding === 'identity' ? MAX_HELD_BYTES : MAX_COMPRESSED_BYTES;
  const plain = await file.open(async (opened): Promise<Content> => {
    if (opened.stats.size > maxBytes) throw fileChanged();
    const bytes = await opened.fill(Buffer.allocUnsafeSlow(opened.stats.size), 0);
    await opened.checkNotRewritten();
    const description = await file.describeOpen(opened, bytes);
    return { file, coding, description, bytes, used: false, borrowed: false };
  });
  if (coding === 'identity') return plain;
  const bytes = await compress(plain.bytes, coding);
  const tag = `${plain.description.tag}+${coding}`;
  return { ...plain, description: { ...plain.description, tag, size: bytes.length }, bytes };
}
