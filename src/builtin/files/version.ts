// Telling from the system's metadata whether a file or folder may have changed.

/** File times are as coarse as this on some systems, so a second edit may not show in them. */
const TIME_GRAIN_MS = 2000;
/** Times that have a fraction come from a clock that lags by less than this. */
const TICK_MS = 20;

export interface Version {
  dev: number;
  ino: number;
  size: number;
  mtimeMs: number;
  /** Unlike `mtimeMs`, no program can set it. */
  ctimeMs: number;
}

/** A copy to keep, at a fifth of the size of `Stats`. */
export function versionOf({ dev, ino, size, mtimeMs, ctimeMs }: Version): Version {
  return { dev, ino, size, mtimeMs, ctimeMs };
}

export function isSameVersion(one: Version | undefined, other: Version | undefined): boolean {
  if (!one || !other) return one === other;
  return (
    one.ino === other.ino &&
    one.dev === other.dev &&
    one.size === other.size &&
    one.mtimeMs === other.mtimeMs &&
    one.ctimeMs === other.ctimeMs
  );
}

/** How far before the present a change to this file may be dated. */
export function timeGrainOf({ ctimeMs }: Version): number {
  return ctimeMs % 1000 === 0 ? TIME_GRAIN_MS : TICK_MS;
}

/** Whether any further change is sure to give another version. */
export function isSettled({ ctimeMs }: Version): boolean {
  return Math.abs(Date.now() - ctimeMs) > TIME_GRAIN_MS;
}
