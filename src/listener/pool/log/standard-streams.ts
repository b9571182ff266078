// The process's two destinations, which all of its listeners share, and how they end.
import { setTimeout as delay } from 'node:timers/promises';
import { Destination } from './destination.ts';

/** At the end, a reader that takes nothing for this long is not waited for. */
const PATIENCE_MS = 5000;
/** The longest that an exit waits for a slow reader, and the same once a quit has waited in vain. */
const EXIT_MS = 10_000;
const LATE_EXIT_MS = 250;
/** Time for a write that is under way in the thread pool to get ahead of those at exit. */
const OVERTAKE_MS = 50;
const POLL_MS = 2;
const NOTICE_EVERY_MS = 60_000;

export const stdout = new Destination('stdout', (cause) =>
  noticeDrops(`standard output cannot take them (${cause}). Check its disk or its reader.`),
);
/** If this fails there is nowhere to say so, but in the log and the counts. */
export const stderr = new Destination('stderr', () => {});

const BOTH = [stdout, stderr];
/** Whatever holds output that has not reached a destination yet. */
const holders = new Set<() => void>();
let noticedAt = -Infinity;
let gaveUpAt = -Infinity;

export function noticeDrops(cause: string): void {
  if (performance.now() - noticedAt < NOTICE_EVERY_MS) return;
  noticedAt = performance.now();
  stderr.write(`behttp: log records are being dropped: ${cause}\n`);
}

/**
 * Until the function that it returns is called, a stream's failure does not end the process, and an
 * exit calls `release` and writes all that is left.
 */
export function holdStreams(release: () => void): () => void {
  const hear = (): void => {
    for (const destination of BOTH) destination.hearStream(holders.size > 0);
  };
  finishAtExit();
  holders.add(release);
  hear();
  return () => {
    holders.delete(release);
    hear();
  };
}

/** For the command, in which `console` must not block or throw in the listener's thread either. */
export function takeOverConsole(): void {
  finishAtExit();
  for (const destination of BOTH) destination.takeOverStream();
}

/** Resolves when all is written, the readers have stopped, or it is `deadline()`. */
export async function flushStreams(deadline: () => number): Promise<void> {
  const since = performance.now();
  while (isWorthWaiting(since, deadline())) await delay(POLL_MS);
  if (!BOTH.every(({ isIdle }) => isIdle)) gaveUpAt = performance.now();
}

function isWorthWaiting(since: number, deadline: number): boolean {
  const now = performance.now();
  const isMoving = ({ isIdle, movedAt }: Destination): boolean =>
    !isIdle && now - Math.max(since, movedAt) < PATIENCE_MS;
  return now < deadline && BOTH.some(isMoving);
}

function finishAtExit(): void {
  if (!process.listeners('exit').includes(finish)) process.on('exit', finish);
}

function finish(): void {
  const since = performance.now();
  const deadline = since + (since - gaveUpAt < EXIT_MS ? LATE_EXIT_MS : EXIT_MS);
  if (BOTH.some(({ writing }) => writing)) sleep(OVERTAKE_MS);
  for (const destination of BOTH) destination.exiting();
  for (const release of holders) release();
  for (;;) {
    for (const destination of BOTH) destination.advance();
    if (!isWorthWaiting(since, deadline)) break;
    sleep(POLL_MS);
  }
  if (!stdout.abandon()) return;
  stderr.write(`behttp: ${stdout.dropped} log records were lost: standard output was not read.\n`);
}

function sleep(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}
