import {
  appendFile,
  mkdir,
  open,
  readdir,
  readFile,
  rename,
  rm,
  stat,
  utimes,
  writeFile,
} from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, ignore } from '../../utils/errors.ts';
import { uniqueSuffix } from '../request/save.ts';
import { lineFor, logNameFor, MAX_LOG_BYTES, restartedLog } from './changes.ts';
import {
  type Description,
  decodeDescription,
  decodeEntry,
  type Entry,
  encodeEntry,
  type Store,
  sha256,
} from './entry.ts';

/** Entries, and those that a crash left half written. Other files are never touched. */
const OURS = /^[0-9a-f]{64}(?:\.\d)?\.entry(?:\.\w+\.tmp)?$/;
/** Nearly every description fits in this. */
const HEAD_BYTES = 16 * 1024;

/** Keeps each entry in a file. Files are replaced whole, so processes can share the folder. */
export class FolderStore implements Store {
  readonly maxBytes: number;
  readonly #folder: string;
  /** What can be written before the folder is measured again. */
  #allowance = 0;
  #trimming: Promise<void> = Promise.resolve();

  constructor(folder: string, maxBytes: number) {
    this.#folder = folder;
    this.maxBytes = maxBytes;
  }

  async describe(url: string, slot: number): Promise<Description | undefined> {
    const file = await open(this.#pathFor(url, slot)).catch(unlessMissing);
    if (file === undefined) return undefined;
    try {
      const { buffer, bytesRead } = await file.read(Buffer.alloc(HEAD_BYTES), 0, HEAD_BYTES, 0);
      const description =
        decodeDescription(buffer.subarray(0, bytesRead)) ??
        decodeDescription(await file.readFile());
      return description?.url === url ? description : undefined;
    } finally {
      await file.close();
    }
  }

  async get(url: string, slot: number): Promise<Entry | undefined> {
    const path = this.#pathFor(url, slot);
    const bytes = await readFile(path).catch(unlessMissing);
    const entry = bytes && decodeEntry(bytes);
    if (entry?.url !== url) return undefined;
    await touch(path);
    return entry;
  }

  async set(entry: Entry, slot: number): Promise<void> {
    const bytes = encodeEntry(entry);
    if (bytes.length > this.maxBytes) return this.delete(entry.url, slot);
    const path = this.#pathFor(entry.url, slot);
    const draft = `${path}.${uniqueSuffix()}.tmp`;
    await this.#create();
    try {
      await writeFile(draft, bytes, { mode: 0o600, flag: 'wx' });
      await rename(draft, path);
    } catch (error) {
      await rm(draft, { force: true });
      throw error;
    }
    await touch(path);
    this.#allowance -= bytes.length;
    this.#trimming = this.#trimming.catch(ignore).then(() => this.#trim());
    await this.#trimming;
  }

  delete(url: string, slot: number): Promise<void> {
    return rm(this.#pathFor(url, slot), { force: true });
  }

  async changeLog(url: string): Promise<string> {
    return (await readFile(this.#logFor(url), 'latin1').catch(unlessMissing)) ?? '';
  }

  async noteChange(url: string): Promise<void> {
    const path = this.#logFor(url);
    await this.#create();
    await appendFile(path, lineFor(url), { mode: 0o600 });
    if ((await stat(path)).size > MAX_LOG_BYTES) await writeFile(path, restartedLog());
  }

  /** Replies can hold cookies and private pages. */
  async #create(): Promise<void> {
    await mkdir(this.#folder, { recursive: true, mode: 0o700 });
  }

  #pathFor(url: string, slot: number): string {
    return join(this.#folder, `${sha256(url)}${slot === 0 ? '' : `.${slot}`}.entry`);
  }

  #logFor(url: string): string {
    return join(this.#folder, `${logNameFor(url)}.changes`);
  }

  /** Makes some room to spare, so that a full folder is not listed at every write. */
  async #trim(): Promise<void> {
    if (this.#allowance >= 0) return;
    const before = this.#allowance;
    const files = await this.#list();
    let total = files.reduce((sum, { size }) => sum + size, 0);
    const goal = total > this.maxBytes ? this.maxBytes * 0.9 : total;
    for (const { path, size } of files.slice(0, -1)) {
      if (total <= goal) break;
      await rm(path, { force: true });
      total -= size;
    }
    // Others may be writing here too, so even an empty folder is looked at again before long.
    this.#allowance += Math.min(this.maxBytes - total, this.maxBytes / 10) - before;
  }

  /** In order of use, oldest first. */
  async #list(): Promise<{ path: string; size: number; usedAt: number }[]> {
    const files = [];
    for (const name of await readdir(this.#folder)) {
      if (!OURS.test(name)) continue;
      const path = join(this.#folder, name);
      const stats = await stat(path).catch(unlessMissing);
      if (stats?.isFile()) files.push({ path, size: stats.size, usedAt: stats.mtimeMs });
    }
    return files.sort((one, other) => one.usedAt - other.usedAt);
  }
}

/** The time of last change serves as the time of last use. A read-only folder still answers. */
function touch(path: string): Promise<void> {
  const now = (performance.timeOrigin + performance.now()) / 1000;
  return utimes(path, now, now).catch(ignore);
}

function unlessMissing(error: unknown): undefined {
  if (codeOf(error) !== 'ENOENT') throw error;
}
