// The static and the dynamic table of RFC 7541 §2.3.

export interface Entry {
  readonly name: string;
  readonly value: string;
}

/** The size that a dynamic table starts with, and the most that either of ours ever has. */
export const TABLE_BYTES = 4096;

/** Appendix A. The first has the index 1. */
export const STATIC_ENTRIES: readonly Entry[] = [
  ':authority',
  ':method=GET',
  ':method=POST',
  ':path=/',
  ':path=/index.html',
  ':scheme=http',
  ':scheme=https',
  ...[200, 204, 206, 304, 400, 404, 500].map((status) => `:status=${status}`),
  'accept-charset',
  'accept-encoding=gzip, deflate',
  ...`accept-language accept-ranges accept access-control-allow-origin age allow authorization
  cache-control content-disposition content-encoding content-language content-length
  content-location content-range content-type cookie date etag expect expires from host if-match
  if-modified-since if-none-match if-range if-unmodified-since last-modified link location
  max-forwards proxy-authenticate proxy-authorization range referer refresh retry-after server
  set-cookie strict-transport-security transfer-encoding user-agent vary via
  www-authenticate`.split(/\s+/),
].map((text) => {
  const [name = '', value = ''] = text.split('=');
  return { name, value };
});

export const FIRST_DYNAMIC_INDEX = STATIC_ENTRIES.length + 1;

/** What a field counts for in a table (§4.1). */
export function sizeOf({ name, value }: Entry): number {
  return name.length + value.length + 32;
}

/** The latest entries that fit. The newest has the lowest index. */
export class DynamicTable<Item extends Entry> {
  capacity = TABLE_BYTES;
  /** Oldest first. */
  readonly #items: Item[] = [];
  readonly #evicted: ((item: Item) => void) | undefined;
  #size = 0;

  constructor(evicted?: (item: Item) => void) {
    this.#evicted = evicted;
  }

  at(index: number): Item | undefined {
    return this.#items[this.#items.length - 1 - (index - FIRST_DYNAMIC_INDEX)];
  }

  /** An item that is larger than the table empties it (§4.4). */
  add(item: Item): void {
    this.#items.push(item);
    this.#size += sizeOf(item);
    this.resize(this.capacity);
  }

  resize(capacity: number): void {
    this.capacity = capacity;
    while (this.#size > capacity) {
      const oldest = this.#items.shift() as Item;
      this.#size -= sizeOf(oldest);
      this.#evicted?.(oldest);
    }
  }
}
