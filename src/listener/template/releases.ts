// Deployments that move a link, such as `current`, from one release's folder to the next. Node knows
// modules and the working folder by their real paths, which stay in the old release. So the links
// that led to the program are noted at its start, and those paths move when the links do.
import { existsSync, lstatSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { dirname, join, resolve, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { BehttpError, codeOf } from '../../utils/errors.ts';
import { absolutePath } from '../../utils/paths.ts';

type Move = readonly [from: string, to: string];

/** Where the links pointed at one moment. */
export interface Release {
  /** From each folder that a link has pointed to before. */
  moves: Move[];
  /** From each link itself. */
  pins: Move[];
}

const CODE = /\.[cm]?[jt]sx?$/;
export const OWN_FOLDER = new URL('.', import.meta.url).href;

/** Each link, and all the folders that it has been seen to point to, the latest last. */
const links = new Map<string, Set<string>>();
/** The working folder as last seen, for it has no name once it is deleted. */
let workingFolder: string | undefined;
let ownVersion: string | undefined;

/** Looks where the links point. `modules` are the file URLs of the handlers' code. */
export function findRelease(modules: string[] = []): Release {
  if (workingFolder === undefined) noteStart();
  for (const url of modules) if (url.startsWith('file:')) noteLinksTo(fileURLToPath(url));
  const release: Release = { moves: [], pins: [] };
  for (const [link, targets] of links) {
    // While a link leads nowhere, its release counts as gone, and so it is looked at again.
    const target = attempt(() => realpathSync(link)) ?? ([...targets].at(-1) as string);
    targets.delete(target);
    for (const earlier of targets) release.moves.push([earlier, target]);
    release.pins.push([link, target]);
    targets.add(target);
  }
  release.moves.sort(([one], [other]) => other.length - one.length);
  return release;
}

export function isGone({ pins }: Release): boolean {
  return pins.some(([, target]) => !existsSync(target));
}

/** The same path or file URL in `release`. Any other text stays as it is. */
export function relocate(text: string, { moves, pins }: Release): string {
  const moved = rebase(text, moves);
  if (moved !== undefined || !CODE.test(text)) return moved ?? text;
  // Code must come from the release that has the worker's behttp. Other files follow a link at once.
  const pinned = rebase(text, pins);
  // What names no file may be the path of a URL.
  return pinned && attempt(() => existsSync(absolutePath(pinned))) ? pinned : text;
}

function rebase(text: string, moves: Move[]): string | undefined {
  const isURL = text.startsWith('file:');
  for (const move of moves) {
    const [from, to] = (isURL ? move.map((path) => pathToFileURL(path).href) : move) as Move;
    if (text === from || text.startsWith(from + (isURL ? '/' : sep)))
      return to + text.slice(from.length);
  }
  return undefined;
}

/** Moves the working folder, if it is in an earlier release. Returns a function that moves it back. */
export function enter(release: Release): () => void {
  const before = attempt(() => process.cwd()) ?? workingFolder ?? sep;
  const after = relocate(before, release);
  const moveTo = (folder: string): void => {
    if (after !== before || isInDeletedFolder()) attempt(() => process.chdir(folder));
    workingFolder = attempt(() => process.cwd()) ?? folder;
  };
  moveTo(after);
  return () => moveTo(before);
}

/** Node starts no thread in a deleted folder, but a deployment may have made another of its name. */
export function requireWorkingFolder(release: Release): void {
  if (isInDeletedFolder()) enter(release);
  if (!isInDeletedFolder()) return;
  // In any other folder, relative paths would lead to files that were never meant.
  throw new BehttpError(
    'BEHTTP_LOAD_FAILED',
    `No worker can start, for the working folder ${workingFolder} has been deleted. Make it again.`,
  );
}

/** `process.cwd()` would answer from memory. */
function isInDeletedFolder(): boolean {
  try {
    realpathSync.native('.');
    return false;
  } catch (error) {
    return codeOf(error) === 'ENOENT';
  }
}

/** The URL of the folder with the behttp that the release's code imports. */
export function behttpIn(release: Release): string {
  const folder = relocate(OWN_FOLDER, release);
  const version = folder === OWN_FOLDER ? undefined : versionIn(folder);
  if (version === undefined) return OWN_FOLDER;
  if (version === ownVersion) return folder;
  throw new BehttpError(
    'BEHTTP_LOAD_FAILED',
    `${folder} has behttp ${version}, and this process runs ${ownVersion}. Restart it to change that.`,
  );
}

function versionIn(folder: string): string | undefined {
  const manifest = new URL('../package.json', folder);
  return attempt(() => JSON.parse(readFileSync(manifest, 'utf8')).version);
}

function noteStart(): void {
  ownVersion = versionIn(OWN_FOLDER);
  const real = attempt(() => process.cwd()) ?? sep;
  workingFolder = real;
  // Only the shell knows by which way the working folder was reached.
  const { PWD = real } = process.env;
  const folder = attempt(() => realpathSync(PWD)) === real ? PWD : real;
  const named = process.argv.slice(1).map((argument) => argument.replace(/^--[\w-]+=/, ''));
  for (const path of new Set([folder, ...named.map((name) => resolve(folder, name))]))
    noteLinksTo(path);
}

/** The links on the way to `path`, and any `current` beside that way that leads to it. */
function noteLinksTo(path: string): void {
  for (let step = path; step !== dirname(step); step = dirname(step)) {
    const current = join(dirname(step), 'current');
    for (const link of [step, current]) {
      const target = links.has(link) ? undefined : folderBehind(link);
      if (target && (link === step || (path + sep).startsWith(target + sep)))
        links.set(link, new Set([target]));
    }
  }
}

function folderBehind(link: string): string | undefined {
  return attempt(() => {
    const isLink = lstatSync(link, { throwIfNoEntry: false })?.isSymbolicLink();
    return isLink && statSync(link).isDirectory() ? realpathSync(link) : undefined;
  });
}

/** A path that cannot be followed is no link of ours, and a worker thread has no `chdir`. */
function attempt<Value>(action: () => Value): Value | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}
