// Whether a PUT or DELETE may go ahead: the guards have the first word, then the preconditions.
import { posix } from 'node:path';
import { isGuarded } from '../../handler/aliases.ts';
import type { HTTPHandler } from '../../handler/handler.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { checkWrite, datesOf, isConditionalWrite, type Validators } from './conditions.ts';
import { authenticateNames, namesToWrite } from './other-names.ts';
import type { Entry } from './root.ts';
import type { Site } from './site.ts';

export interface Write {
  handler: HTTPHandler;
  site: Site;
  request: HTTPRequest;
  /** The own path that the guards have been asked about. */
  admitted?: string;
}

/** `ownPath` is the name that will change, and `current` what is there. */
export async function check(write: Write, ownPath: string, current: Entry | undefined) {
  const { handler, site, request } = write;
  if (write.admitted !== ownPath && isGuarded(handler, request)) {
    const paths = [request.path, ownPath];
    const names = current?.stats.isDirectory()
      ? paths.flatMap((path) => [path.replace(/\/$/, ''), posix.join(path, '/')])
      : await namesToWrite(site, paths);
    await authenticateNames(handler, request, [...new Set(names)]);
    write.admitted = ownPath;
  }
  if (!isConditionalWrite(request)) return;
  checkWrite(request, current && (await validatorsOf(site, current)));
}

function validatorsOf({ memory }: Site, entry: Entry): Validators | Promise<Validators> {
  if (entry.stats.isDirectory()) return { tag: '/', ...datesOf(entry.stats, '/', Date.now()) };
  // What was read of a fresh file a moment ago is good enough for a reader, but not for a writer.
  memory.endRound();
  return memory.know(entry, memory.currentRound()).describe();
}
