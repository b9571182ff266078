import { closeSync, constants, fstatSync, openSync, readSync, type Stats } from 'node:fs';
import { dirname } from 'node:path';
import * as disk from './disk.ts';
import { fileChanged, isAbsence } from './faults.ts';
import { toSystem } from './names.ts';
import { isSameVersion, type Version } from './version.ts';

// The name may have been given to a FIFO or a link since it was located.
const FLAGS = constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOFOLLOW;

const SAMPLE_BYTES = 1024;
/** How long the copying of a folder may take. */
const COPYING_MS = 1000;

export interface Located {
  real: string;
  stats: Version;
}

/** A file that is being read. Whatever shows that it has changed throws BEHTTP_FILE_CHANGED. */
export class OpenFile {
  readonly stats: Stats;
  readonly openedAt = Date.now();
  readonly #descriptor: number;
  readonly #real: string;
  /** The first bytes that were read. */
  #sample: { position: number; bytes: Buffer } | undefined;

  /** Lends the file to `use`, and closes it afterwards. */
  static async with<Result>(located: Located, use: (file: OpenFile) => Promise<Result>) {
    const descriptor = await open(located);
    try {
      return await use(new OpenFile(descriptor, await disk.fstat(descriptor), located));
    } finally {
      await disk.close(descriptor);
    }
  }

  private constructor(descriptor: number, stats: Stats, located: Located) {
    this.#descriptor = descriptor;
    this.#real = located.real;
    this.stats = stats;
    // Only the very file that was located is known to be inside the root.
    const same = stats.ino === located.stats.ino && stats.dev === located.stats.dev;
    if (!same || !stats.isFile()) throw fileChanged();
  }

  async fill(buffer: Buffer, position: number): Promise<Buffer> {
    for (let filled = 0; filled < buffer.length; ) {
      const count = await disk.read(this.#descriptor, buffer.subarray(filled), position + filled);
      if (count === 0) throw fileChanged();
      filled += count;
    }
    this.#sample ??= { position, bytes: Buffer.from(buffer.subarray(0, SAMPLE_BYTES)) };
    return buffer;
  }

  /** Both ends of the first `size` bytes, by which a file that has only grown is known again. */
  async edges(size: number): Promise<string> {
    const at = async (position: number) =>
      (await this.fill(Buffer.alloc(SAMPLE_BYTES), position)).toString('latin1');
    return (await at(0)) + (await at(size - SAMPLE_BYTES));
  }

  /**
   * Whether it was copied along with its folder, and has kept an earlier mtime. A file that came
   * later may have replaced another, and tools that rewrite a file can give it the old one's time.
   */
  async cameWithItsFolder(): Promise<boolean> {
    const { mtimeMs, ctimeMs, birthtimeMs } = this.stats;
    if (mtimeMs >= ctimeMs || ctimeMs - birthtimeMs >= COPYING_MS) return false;
    const folder = await disk.stat(dirname(this.#real));
    return folder !== undefined && ctimeMs - folder.birthtimeMs < COPYING_MS;
  }

  async checkNotRewritten(): Promise<void> {
    const now = await disk.fstat(this.#descriptor);
    if (!isSameVersion(now, this.stats) && (await this.#isRewritten(now))) throw fileChanged();
  }

  async #isRewritten(now: Stats): Promise<boolean> {
    const before = this.stats;
    // A file that has grown, as a log does, still holds what was read. A longer copy does not.
    if (now.size > before.size) return !(await this.#holdsSample());
    if (now.size < before.size || now.mtimeMs !== before.mtimeMs) return true;
    // A writer that puts the time back shows only in the ctime, which these move as well.
    const keys = ['nlink', 'mode', 'uid', 'gid'] as const;
    if (keys.some((key) => now[key] !== before[key])) return !(await this.#holdsSample());
    const isRenamed = (await disk.stat(this.#real))?.ino !== before.ino;
    return !isRenamed || !(await this.#holdsSample());
  }

  async #holdsSample(): Promise<boolean> {
    if (!this.#sample) return true;
    const { position, bytes } = this.#sample;
    return bytes.equals(await this.fill(Buffer.alloc(bytes.length), position));
  }
}

async function open({ real }: Located): Promise<number> {
  try {
    return await disk.open(real, FLAGS);
  } catch (error) {
    throw isAbsence(error) ? fileChanged() : error;
  }
}

/**
 * Fills `bytes` with a small file, and says whether that is still the very version. The look comes
 * after the read, so that one serves for both. If anything is amiss, OpenFile will find out what.
 */
export function readVersion({ real, stats }: Located, bytes: Buffer): boolean {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(toSystem(real), FLAGS);
    const whole = readSync(descriptor, bytes, 0, stats.size, 0) === stats.size;
    return whole && isSameVersion(fstatSync(descriptor), stats);
  } catch {
    return false;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
