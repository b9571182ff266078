import { readFileSync, statSync } from 'node:fs';
import type { Logger } from '../../handler/server.ts';
import { BehttpError, toError } from '../../utils/errors.ts';
import { Accounts } from './accounts.ts';
import { parseHtpasswd } from './htpasswd.ts';

/** File times can be this coarse, so a file this fresh may change again with the same stamp. */
const TIME_GRAIN_MS = 2000;

const files = new Map<string, PasswordFile>();

/**
 * An htpasswd file, followed by its path. Looking at it on each request costs a few microseconds
 * and, unlike a watcher, sees every way to save: in place, by rename, or by swapping a symlink.
 */
export class PasswordFile {
  readonly #path: string;
  #settledStamp: string | undefined;
  #version: { bytes: Buffer; accounts: Accounts } | undefined;

  /** One per path and thread, shared by all connections. */
  static at(path: string): PasswordFile {
    const file = files.get(path) ?? new PasswordFile(path);
    files.set(path, file);
    return file;
  }

  private constructor(path: string) {
    this.#path = path;
  }

  /** The accounts as they are now. While the file cannot be read, this throws. */
  current(log: Logger): Accounts {
    try {
      const { ino, size, mtimeMs, ctimeMs } = statSync(this.#path);
      const stamp = `${ino} ${size} ${mtimeMs} ${ctimeMs}`;
      if (this.#version && stamp === this.#settledStamp) return this.#version.accounts;
      const settled = Math.abs(Date.now() - ctimeMs) > TIME_GRAIN_MS;
      const bytes = readFileSync(this.#path);
      if (!this.#version?.bytes.equals(bytes)) {
        this.#version = { bytes, accounts: this.#parse(bytes, log) };
      }
      this.#settledStamp = settled ? stamp : undefined;
      return this.#version.accounts;
    } catch (cause) {
      throw new BehttpError(
        'BEHTTP_HTPASSWD_UNREADABLE',
        `The htpasswd file ${this.#path} cannot be read (${toError(cause).message}). ` +
          'Check the path, or make the file with `htpasswd -cB FILE NAME`.',
        { cause },
      );
    }
  }

  #parse(bytes: Buffer, log: Logger): Accounts {
    const file = this.#path;
    const { hashes, faults } = parseHtpasswd(bytes);
    for (const { line, reason } of faults) {
      const fields = { code: 'BEHTTP_INVALID_HTPASSWD', file, line };
      log.warn(fields, `Line ${line} of the htpasswd file admits nobody: ${reason}.`);
    }
    if (hashes.size === 0) log.warn({ file }, 'The htpasswd file has no users, so nobody gets in.');
    return new Accounts(hashes);
  }
}
