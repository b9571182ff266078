// Loading users' modules in a worker.
import { createRequire } from 'node:module';
import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import { workerData } from 'node:worker_threads';
import type { HTTPHandler } from '../../handler/handler.ts';
import { type ClassAddress, classAt } from '../../handler/registry.ts';
import { BehttpError, codeOf, toError } from '../../utils/errors.ts';

/** Whether this thread is one of a listener's workers. */
export const IN_WORKER: boolean = workerData?.behttpWorker === true;

const TYPESCRIPT = /\.[cm]?tsx?(?:$|\?)/;

let reachedRun: (() => void) | undefined;
let tsxRegistered = false;

/** What `Run()` does in a worker: it ends the loading of the program, and never returns to it. */
export function endLoading(): Promise<never> {
  reachedRun?.();
  return new Promise(() => {});
}

/** Resolves to the module's exports, or to undefined if it stopped at a call of `Run()`. `start` may begin it. */
export async function importModule(
  url: string,
  { onlyInWorkers = false, start }: { onlyInWorkers?: boolean; start?(): void } = {},
): Promise<Record<string, unknown> | undefined> {
  try {
    await prepareTypeScript(url, onlyInWorkers);
    return await new Promise((resolve, reject) => {
      // If Run() was not awaited, the rest of the module runs before this does.
      reachedRun = () => setImmediate(resolve, undefined);
      start?.();
      import(url).then(resolve, reject);
    });
  } catch (cause) {
    throw loadFailed(url, explain(toError(cause), url), cause);
  }
}

export async function loadClass(address: ClassAddress): Promise<typeof HTTPHandler> {
  if (!classAt(address)) await importModule(address.url);
  const found = classAt(address);
  if (found) return found as typeof HTTPHandler;
  const remedy = 'Declare it at the top level of that module, above the first Run()';
  throw loadFailed(address.url, `it does not register ${address.name}. ${remedy}`);
}

/** Node 20 has no type stripping, and neither tsx's loader nor vitest's reaches a worker. */
async function prepareTypeScript(url: string, onlyInWorkers: boolean): Promise<void> {
  const fromCommand = process.execArgv.find((argument) => /[\\/]tsx[\\/]dist[\\/]/.test(argument));
  const underTsx =
    fromCommand !== undefined ||
    process.execArgv.some((argument) => /(?:^|=)tsx(?:\/esm)?$/.test(argument));
  if (tsxRegistered || !(underTsx || TYPESCRIPT.test(url))) return;
  const stripsTypes = Boolean((process.features as { typescript?: unknown }).typescript);
  // Users of tsx and vitest may have written what Node's stripping refuses, such as decorators.
  // So may those who have tsx in their project, if no main thread has shown that stripping will do.
  const mayNeedTsx = underTsx || process.env.VITEST || (onlyInWorkers && findTsx(url));
  if (stripsTypes && !mayNeedTsx) return;

  for (const base of [fromCommand, url, import.meta.url]) {
    const folder = base && findTsx(base);
    if (!folder) continue;
    tsxRegistered = true;
    (await import(new URL('dist/esm/api/index.mjs', folder).href)).register();
    createRequire(folder)('tsx/cjs/api').register();
    return;
  }
}

function findTsx(base: string): URL | undefined {
  try {
    const from = isAbsolute(base) ? base : new URL(base);
    return pathToFileURL(createRequire(from).resolve('tsx/package.json'));
  } catch {
    return undefined;
  }
}

function explain(error: Error, url: string): string {
  const [firstLine = ''] = error.message.split('\n');
  const problem = firstLine.replace(/\.$/, '');
  if (/vitest/i.test(problem)) return 'it needs vitest. Give the handler a module of its own';
  const unsupported = /UNKNOWN_FILE_EXTENSION|TYPESCRIPT_SYNTAX/.test(codeOf(error) ?? '');
  if (TYPESCRIPT.test(url) && !tsxRegistered && (unsupported || error instanceof SyntaxError)) {
    return `${problem}. Compile it, or install tsx and run under it`;
  }
  const place = placeOf(error);
  if (place) return `${problem} (at ${place})`;
  // Node tells where an ES module's syntax is wrong only when the error ends the program.
  return error instanceof SyntaxError ? `${problem}. Run it with node to see where` : problem;
}

/** The file and line of the innermost call that is neither Node's nor ours. */
function placeOf({ stack = '' }: Error): string | undefined {
  const ours = new URL('.', import.meta.url).href;
  const places = stack.matchAll(/(?:^|at (?:async )?|\()((?:file:|\/|[A-Z]:\\)[^\n()]*:\d+)\)?$/gm);
  return [...places].map(([, place]) => place).find((place) => !place?.startsWith(ours));
}

function loadFailed(url: string, problem: string, cause?: unknown): Error {
  return new BehttpError('BEHTTP_LOAD_FAILED', `${url} cannot be loaded: ${problem}.`, { cause });
}
