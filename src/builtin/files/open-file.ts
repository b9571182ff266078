import { closeSync, constants, fstatSync, openSync, readSync, type Stats } from 'node:fs';
import * as disk from './disk.ts';
import { fileChanged, isAbsence } from './faults.ts';
import { toSystem } from './names.ts';
import { isFixedTime, isSameVersion, type Version } from './version.ts';

// The name may have been given to a FIFO or a link since it was located.
const FLAGS = constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOFOLLOW;

export interface Located {
  real: string;
  stats: Version;
}

/** A file that is being read. Whatever shows that it has changed throws BEHTTP_FILE_CHANGED. */
export class OpenFile {
  readonly stats: Stats;
  readonly #descriptor: number;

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
    return buffer;
  }

  /** A file that has grown, as a log does, still holds what was read. */
  async checkNotRewritten(): Promise<void> {
    const { size, mtimeMs, ctimeMs, nlink } = await disk.fstat(this.#descriptor);
    const before = this.stats;
    // A writer that sets a fixed time shows only in the ctime. To lose a name moves that as well.
    const touched = isFixedTime(before) && ctimeMs !== before.ctimeMs && nlink === before.nlink;
    if (size <= before.size && (touched || mtimeMs !== before.mtimeMs)) throw fileChanged();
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
