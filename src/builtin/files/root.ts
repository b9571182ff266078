// The one place where a request's path becomes a place on disk.
// Metadata is asked for synchronously: that takes less time than a trip to the thread pool.
import { realpathSync, type Stats, statSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join, sep } from 'node:path';
import { BehttpError, codeOf } from '../../utils/errors.ts';
import { isAbsence } from './faults.ts';
import { fromSystem, toSystem } from './names.ts';

/** Uploads in progress have this prefix, and are hidden whatever `dotfiles` says. */
export const UPLOAD_PREFIX = '.behttp-upload-';

const UPLOAD = /\/\.behttp-upload-/i;
const DOTFILE = /(?!^\/\.well-known(?:\/|$))\/\./;
/** Windows has other spellings of a name: separators, streams, short names, and ignored endings. */
const WINDOWS_ALIAS = /[\\:]|~\d|[. ](?:\/|$)/;

/** A regular file or a folder inside the root. */
export interface Entry {
  /** Without symbolic links. */
  real: string;
  /** The path that names it without links. If that one is hidden, the path that was asked for. */
  ownPath: string;
  stats: Stats;
}

/** Differs whenever the file may have changed. */
export function versionOf({ ino, size, mtimeMs, ctimeMs }: Stats): string {
  return `${ino} ${size} ${mtimeMs} ${ctimeMs}`;
}

export function checkRoot(folder: string): void {
  let problem = 'is not a folder';
  try {
    if (statSync(folder).isDirectory()) return;
  } catch (error) {
    problem = isAbsence(error) ? 'does not exist' : `cannot be read (${codeOf(error)})`;
  }
  const message = `The root ${JSON.stringify(folder)} ${problem}. Name a folder to serve.`;
  throw new BehttpError('BEHTTP_INVALID_ROOT', message);
}

export class Root {
  readonly #folder: string;
  readonly #dotfiles: boolean;

  constructor(folder: string, dotfiles: boolean) {
    this.#folder = folder;
    this.#dotfiles = dotfiles;
  }

  hides(path: string): boolean {
    if (!path.startsWith('/') || (sep === '\\' && WINDOWS_ALIAS.test(path))) return true;
    return (this.#dotfiles ? UPLOAD : DOTFILE).test(path);
  }

  /** What a clean path names, unless that is hidden, outside the root, or a FIFO or device. */
  locate(path: string): Entry | undefined {
    if (this.hides(path)) return undefined;
    try {
      const place = join(this.#folder, path);
      const stats = statSync(toSystem(place), { throwIfNoEntry: false });
      if (!stats?.isFile() && !stats?.isDirectory()) return undefined;
      const real = realPath(place);
      // The root is resolved each time, since deployments switch releases by moving a link.
      const top = join(realPath(this.#folder), sep);
      if (!join(real, sep).startsWith(top)) return undefined;
      const own = `/${real.slice(top.length).replaceAll(sep, '/')}`;
      return { real, ownPath: this.hides(own) ? path : own, stats };
    } catch (error) {
      if (isAbsence(error)) return undefined;
      throw error;
    }
  }

  file(path: string): Entry | undefined {
    const entry = this.locate(path);
    return entry?.stats.isFile() && !path.endsWith('/') ? entry : undefined;
  }
}

export async function namesIn(folder: Entry): Promise<string[]> {
  try {
    return (await readdir(toSystem(folder.real), 'latin1')).map(fromSystem);
  } catch (error) {
    if (isAbsence(error)) return [];
    throw error;
  }
}

function realPath(path: string): string {
  return fromSystem(realpathSync.native(toSystem(path), 'latin1'));
}
