// The one place where a request's path becomes a place on disk.
import { type Stats, statSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join, sep } from 'node:path';
import { BehttpError, codeOf } from '../../utils/errors.ts';
import * as disk from './disk.ts';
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
  async find(path: string): Promise<Entry | undefined> {
    if (this.hides(path)) return undefined;
    const place = join(this.#folder, path);
    const stats = await disk.stat(place);
    if (!stats?.isFile() && !stats?.isDirectory()) return undefined;
    try {
      const real = await disk.realPath(place);
      // The root is resolved each time, since deployments switch releases by moving a link.
      const top = real === place ? this.#folder : await disk.realPath(this.#folder);
      return this.#entry(path, real, top, stats);
    } catch (error) {
      return disk.unlessAbsent(error);
    }
  }

  async findFile(path: string): Promise<Entry | undefined> {
    const entry = await this.find(path);
    return entry?.stats.isFile() && !path.endsWith('/') ? entry : undefined;
  }

  /** `find` for where there can be no waiting, however slow the disk is. */
  locate(path: string): Entry | undefined {
    if (this.hides(path)) return undefined;
    const place = join(this.#folder, path);
    const stats = disk.statSync(place);
    if (!stats?.isFile() && !stats?.isDirectory()) return undefined;
    try {
      return this.#entry(path, disk.realPathSync(place), disk.realPathSync(this.#folder), stats);
    } catch (error) {
      return disk.unlessAbsent(error);
    }
  }

  #entry(path: string, real: string, top: string, stats: Stats): Entry | undefined {
    const prefix = top.endsWith(sep) ? top : top + sep;
    if (real !== top && !real.startsWith(prefix)) return undefined;
    const own = `/${real.slice(prefix.length).replaceAll(sep, '/')}`;
    return { real, ownPath: own === path || this.hides(own) ? path : own, stats };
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
