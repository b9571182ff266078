// Reading a file for what a reply says of it: its validators and its charset.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { lazy } from '../../utils/lazy.ts';
import { datesOf, type Validators } from './conditions.ts';
import { type Encoding, EncodingJudge } from './encoding.ts';
import type { OpenFile } from './open-file.ts';
import type { Version } from './version.ts';

const crypto = lazy<typeof import('node:crypto')>('node:crypto');

const MiB = 1024 * 1024;
const PIECE_BYTES = MiB / 2;
/** To read more than this for a tag would keep the first client of a video waiting. */
const MAX_HASHED_BYTES = 16 * MiB;

export interface Description extends Validators {
  encoding: Encoding;
  size: number;
  /** Kept for a file that is not hashed, so that a long log is not read anew each time it grows. */
  progress: Progress | undefined;
}

interface Progress {
  ino: number;
  at: number;
  edges: string;
  judge: EncodingJudge;
}

/**
 * The tag is made of size, time and bytes, so that replicas agree. Size and time alone would not
 * do: reproducible builds give every file one time, and a page keeps its size when a hash in it
 * changes. `earlier` is what was last said under this name. `bytes` spares reading the file again.
 */
export async function describe(
  file: OpenFile,
  earlier?: Description,
  bytes?: Buffer,
): Promise<Description> {
  const { ino, size, mtimeMs } = file.stats;
  const hash = isHashed(file.stats) ? newHash(`${size} ${mtimeMs} `) : undefined;
  const resumed = hash ? undefined : await resumable(file, earlier);
  const judge = resumed?.judge.copy() ?? new EncodingJudge();
  const buffer = bytes ?? Buffer.allocUnsafeSlow(Math.min(size, PIECE_BYTES));
  let at = resumed?.at ?? 0;
  while (at < size && (hash || !judge.isDone)) {
    const length = Math.min(PIECE_BYTES, size - at);
    if (bytes && at > 0) await nextTurn();
    const piece =
      bytes?.subarray(at, at + length) ?? (await file.fill(buffer.subarray(0, length), at));
    hash?.update(piece);
    judge.take(piece);
    at += length;
  }
  const progress = hash ? undefined : { ino, at, edges: await file.edges(at), judge };
  if (!bytes) await file.checkNotRewritten();
  const tag = hash ? toTag(hash) : tagByVersion(file.stats);
  const isFirstCopy = await file.cameWithItsFolder();
  const { changed, modified, seen } = datesOf(file.stats, tag, file.openedAt, earlier, isFirstCopy);
  return { tag, changed, modified, seen, encoding: judge.verdict(at === size), size, progress };
}

/** How far the version before was judged, if this one is that with more at its end. */
async function resumable(file: OpenFile, earlier?: Description): Promise<Progress | undefined> {
  const { ino, size } = file.stats;
  if (earlier?.progress?.ino !== ino || earlier.size >= size) return undefined;
  const { progress } = earlier;
  return progress.edges === (await file.edges(progress.at)) ? progress : undefined;
}

export function isHashed({ size }: Version): boolean {
  return size <= MAX_HASHED_BYTES;
}

/** For a file that is not hashed. It changes with every write, at the price that replicas differ. */
export function tagByVersion({ ino, size, mtimeMs, ctimeMs }: Version): string {
  return toTag(newHash(`${size} ${mtimeMs} ${ctimeMs} ${ino}`));
}

function newHash(start: string) {
  return crypto().createHash('sha256').update(start);
}

function toTag(hash: ReturnType<typeof newHash>): string {
  return hash.digest().toString('base64url', 0, 15);
}
