import { lineFor, logNameFor, MAX_LOG_BYTES, restartedLog } from './changes.ts';
import type { Description, Entry, Store } from './entry.ts';

/** A rough figure for what an entry costs beyond its text and bytes. */
const OVERHEAD = 256;

/** Keeps entries in memory, and lets go of those that were used longest ago. */
export class MemoryStore implements Store {
  readonly maxBytes: number;
  /** In order of use, oldest first. */
  readonly #entries = new Map<string, Entry>();
  readonly #logs = new Map<string, string>();
  #bytes = 0;

  constructor(maxBytes: number) {
    this.maxBytes = maxBytes;
  }

  async describe(url: string, slot: number): Promise<Description | undefined> {
    return this.#entries.get(keyOf(url, slot));
  }

  async get(url: string, slot: number): Promise<Entry | undefined> {
    const key = keyOf(url, slot);
    const entry = this.#entries.get(key);
    if (entry === undefined) return undefined;
    this.#entries.delete(key);
    this.#entries.set(key, entry);
    return copyOf(entry);
  }

  async set(entry: Entry, slot: number): Promise<void> {
    const key = keyOf(entry.url, slot);
    this.#remove(key);
    if (sizeOf(entry) > this.maxBytes) return;
    this.#entries.set(key, copyOf(entry));
    this.#bytes += sizeOf(entry);
    for (const oldest of this.#entries.keys()) {
      if (this.#bytes <= this.maxBytes) break;
      this.#remove(oldest);
    }
  }

  async delete(url: string, slot: number): Promise<void> {
    this.#remove(keyOf(url, slot));
  }

  async changeLog(url: string): Promise<string> {
    return this.#logs.get(logNameFor(url)) ?? '';
  }

  async noteChange(url: string): Promise<void> {
    const name = logNameFor(url);
    const log = (this.#logs.get(name) ?? '') + lineFor(url);
    this.#logs.set(name, log.length > MAX_LOG_BYTES ? restartedLog() : log);
  }

  #remove(key: string): void {
    const entry = this.#entries.get(key);
    if (entry) this.#bytes -= sizeOf(entry);
    this.#entries.delete(key);
  }
}

function keyOf(url: string, slot: number): string {
  return `${slot} ${url}`;
}

/** Readers may change the bytes that they get, and a slice would keep its whole buffer alive. */
function copyOf(entry: Entry): Entry {
  const body = Buffer.allocUnsafeSlow(entry.body.length);
  entry.body.copy(body);
  return { ...entry, body };
}

function sizeOf({ url, fields, body }: Entry): number {
  return fields.reduce((sum, text) => sum + text.length, OVERHEAD + url.length + body.length);
}
