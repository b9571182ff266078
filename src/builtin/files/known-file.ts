import type { Coding } from './codings.ts';
import { type Description, describe } from './description.ts';
import { fileChanged, isChange } from './faults.ts';
import { OpenFile } from './open-file.ts';
import type { Entry } from './root.ts';
import { isSameVersion, isSettled, type Version, versionOf } from './version.ts';

/** A file's bytes in one coding. */
export interface Content {
  file: KnownFile;
  coding: Coding;
  description: Description;
  bytes: Buffer;
  /** Whether it was asked for since the cache last looked for room. */
  used: boolean;
  /** The bytes are on loan, for one reply. */
  borrowed: boolean;
}

/** What is known of one version of a file. It is small, so it is kept when the bytes are not. */
export class KnownFile {
  readonly real: string;
  readonly stats: Version;
  /** If not, the bytes may change while `stats` stay, and all of this is soon given up. */
  readonly settled: boolean;
  /** The site's round in which the file was last seen to be this version. */
  checked: number;
  outdated = false;
  description: Description | undefined;
  /** What the cache holds of it. */
  identity: Content | undefined;
  br: Content | undefined;
  gzip: Content | undefined;
  /** The cache's count of misses at the last miss of this file. */
  missed = Number.NEGATIVE_INFINITY;

  /** What clients were last told under this name, be it of a version before. */
  #told: Description | undefined;
  #describing: Promise<Description> | undefined;

  constructor({ real, stats }: Entry, round: number, before?: KnownFile) {
    this.real = real;
    this.stats = versionOf(stats);
    this.settled = isSettled(stats);
    this.checked = round;
    if (before) this.#told = before.#told;
  }

  get isHeld(): boolean {
    return (this.identity ?? this.br ?? this.gzip) !== undefined;
  }

  /** Lends the open file to `use`. One that is still being written is taken as it is found. */
  async open<Result>(use: (file: OpenFile) => Promise<Result>): Promise<Result> {
    try {
      return await OpenFile.with(this, (file) => {
        if (this.settled && !isSameVersion(file.stats, this.stats)) throw fileChanged();
        return use(file);
      });
    } catch (error) {
      if (isChange(error)) this.outdated = true;
      throw error;
    }
  }

  /** Requests that want it at once share one reading. */
  describe(): Description | Promise<Description> {
    if (this.description) return this.description;
    this.#describing ??= this.open((file) => this.#describeAnew(file)).finally(() => {
      this.#describing = undefined;
    });
    return this.#describing;
  }

  /** Describes the file as it was opened, and as it was read if `bytes` are given. */
  async describeOpen(file: OpenFile, bytes?: Buffer): Promise<Description> {
    if (bytes) return (this.settled && this.description) || this.#describeAnew(file, bytes);
    if (isSameVersion(file.stats, this.stats)) await this.describe();
    return (isSameVersion(file.stats, this.stats) && this.description) || this.#describeAnew(file);
  }

  async #describeAnew(file: OpenFile, bytes?: Buffer): Promise<Description> {
    const description = await describe(file, this.#told, bytes);
    this.#told = description;
    if (isSameVersion(file.stats, this.stats)) this.description = description;
    return description;
  }
}
