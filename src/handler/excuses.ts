// A guard that lists what is open refuses every name that it does not know. That says nothing of an
// alias in particular, and can be told from a refusal that does by asking about made-up names.
import { posix } from 'node:path';

type Admits = (path: string) => Promise<boolean>;

interface Refusal {
  alias: string;
  /** The path that led to the alias, and was admitted. */
  asked: string;
  /** The guard is not that of the handler that found the alias. */
  isOuter: boolean;
}

/** Decides, by what else one guard admits, whether its refusal of an alias is beside the point. */
export type Excuse = (guardAdmits: Admits, refusal: Refusal) => Promise<boolean>;

/** Nobody's file, but like one to a guard that goes by a pattern. */
const UNKNOWN = 'qzxjvkwy';

/** A guard further out that has opened the very path has opened what the path stands for. */
export const openedByName: Excuse = async (guardAdmits, { alias, asked, isOuter }) =>
  isOuter && refusesAllBeside(guardAdmits, [alias, asked]);

/** No list names what nobody asks for, and only the program puts into replies. */
export const shownByProgram: Excuse = (guardAdmits, { alias }) =>
  refusesAllBeside(guardAdmits, [alias]);

/** A guard that admits one of these names goes by folder or by type, and means what it refuses. */
async function refusesAllBeside(guardAdmits: Admits, paths: string[]): Promise<boolean> {
  const folders = new Set(['/', ...paths.map((path) => path.slice(0, path.lastIndexOf('/') + 1))]);
  const endings = new Set(['/', '', ...paths.map((path) => posix.extname(path))]);
  for (const folder of folders) {
    for (const ending of endings) if (await guardAdmits(folder + UNKNOWN + ending)) return false;
  }
  return true;
}
