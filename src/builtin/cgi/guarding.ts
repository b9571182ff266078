// Path info makes any number of paths for one program, and a guard may know only its name.
import { authenticateAlias } from '../../handler/aliases.ts';
import type { Excuse } from '../../handler/excuses.ts';
import type { HTTPHandler } from '../../handler/handler.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import type { Script } from './scripts.ts';

/** A name that no guard has heard of, and that is too plain to be refused for its looks. */
const UNKNOWN = 'unlisted';

export async function askGuards(
  handler: HTTPHandler,
  request: HTTPRequest,
  { paths }: Script,
): Promise<void> {
  const [asked] = paths;
  if (asked === undefined) return askAboutMountPoint(request);
  const info = request.path.slice(asked.length);
  for (const name of paths) {
    if (name !== asked) await authenticateAlias(handler, request, name + info);
    if (info) await authenticateAlias(handler, request, name, choosesByPathInfo(name, info));
  }
}

/** A single program's name is its mount point, which only the handlers outside the mount see. */
async function askAboutMountPoint(request: HTTPRequest): Promise<void> {
  let { outer } = request;
  while (outer?.basePath === request.basePath) outer = outer.outer;
  if (!outer?.handler) return;
  const name = request.basePath.slice(outer.basePath.length);
  if (name === outer.path) return;
  await authenticateAlias(outer.handler, outer, name, choosesByPathInfo(name, request.path));
}

/**
 * A guard that admits only `/git/public/…` refuses `/git` too, but has let this path in on purpose.
 * One that admits any `….css`, or all but `/git`, has been misled. So the path info is tried after
 * another name, and further down.
 */
function choosesByPathInfo(name: string, info: string): Excuse {
  const beside = name.replace(/[^/]*$/, `${UNKNOWN}$&`);
  const below = `${name}/${UNKNOWN}`;
  return async (guardAdmits) => {
    if (!(await guardAdmits(beside + info))) return true;
    return !(await guardAdmits(below)) && !(await guardAdmits(below + info));
  };
}
