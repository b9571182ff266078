// Starting the thread of a worker or a looper.
import { existsSync } from 'node:fs';
import { type ResourceLimits, Worker, type WorkerOptions } from 'node:worker_threads';
import type { Logger } from '../../handler/server.ts';
import { codeOf, toError } from '../../utils/errors.ts';
import { bundled } from '../../utils/lazy.ts';
import type { WorkerSetup } from '../common/messages.ts';
import { behttpIn, type Release, relocate } from '../template/releases.ts';

const HEAP_FLAG = /--max[-_](?:old[-_]space|heap)[-_]size[-_a-z]*/;

export function spawn(workerData: WorkerSetup): Worker {
  const { template, port, workerMemory } = workerData;
  return startThread('worker.js', behttpIn(template.release), template.release, {
    workerData,
    transferList: [port, workerData.processLine.port],
    resourceLimits: workerMemory ? heapLimits(workerMemory) : undefined,
  });
}

/** Runs `entry`, a file of the behttp in `folder`, with this thread's arguments and flags. */
export function startThread(
  entry: string,
  folder: string,
  release: Release,
  given: WorkerOptions,
): Worker {
  // A bundle's folder may well hold a worker.js of the app's own.
  if (!['core.js', entry].every((name) => existsSync(new URL(name, folder)))) {
    throw bundled(`behttp's ${entry} is not in ${folder}`);
  }
  const script = new URL(entry, folder);
  const options: WorkerOptions = {
    ...given,
    argv: process.argv.slice(2).map((argument) => relocate(argument, release)),
    execArgv: nodeFlags(release),
  };
  try {
    return new Worker(script, options);
  } catch (error) {
    if (codeOf(error) !== 'ERR_WORKER_INVALID_EXEC_ARGV') throw error;
    // Flags for the whole process are in force already, and Node refuses them by name.
    const refused = toError(error).message.split(/[:,] /);
    const execArgv = options.execArgv?.filter((flag) => !refused.includes(flag));
    return new Worker(script, { ...options, execArgv });
  }
}

/** Undefined stands for the flags of this thread. */
function nodeFlags(release: Release): string[] | undefined {
  const given = process.execArgv;
  // Node refuses to load a worker's file under --input-type, which is for the main program's text.
  if (given.some((flag) => flag.startsWith('--input-type'))) return [];
  // What is preloaded, such as tsx, may lie in the old release.
  const moved = given.map((flag) =>
    flag.replace(/(?<=^|=)(?:file:|\/).*/, (path) => relocate(path, release)),
  );
  return moved.some((flag, index) => flag !== given[index]) ? moved : undefined;
}

function heapLimits(bytes: number): ResourceLimits {
  // A worker at its limit gets a little more room in which to be ended. Node 24's young generation
  // can outgrow that room in one collection, and V8 then aborts the whole process.
  return { maxOldGenerationSizeMb: bytes / 2 ** 20, maxYoungGenerationSizeMb: 24 };
}

/** V8 prefers its own flags to the limits that a worker is given. */
export function warnIfHeapLimitLapses(log: Logger): void {
  const [flag] = HEAP_FLAG.exec([...process.execArgv, process.env.NODE_OPTIONS].join(' ')) ?? [];
  if (!flag) return;
  log.warn(
    `workerMemory does not bound the workers' heaps, since ${flag} overrides it. ` +
      'Take that flag out of NODE_OPTIONS and the command line',
  );
}
