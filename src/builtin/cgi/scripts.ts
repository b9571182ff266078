// Which program a request is for, and how its path divides between that program and the rest.

import { accessSync, constants, statSync } from 'node:fs';
import { join } from 'node:path';
import {
  decodeEscapes,
  isBareMountPoint,
  redirectedPath,
  sentPath,
} from '../../handler/request/path.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { BehttpError } from '../../utils/errors.ts';
import { absolutePath } from '../../utils/paths.ts';
import { checkRoot, Root } from '../files/root.ts';
import type { CGIOptions } from './options.ts';

export interface Script {
  file: string;
  /** The part of the URL's path that names it. */
  name: string;
  pathInfo: string;
  /** Its paths under this handler, without path info: as asked for, and where links lead. */
  paths: string[];
  /** Where `pathInfo` leads on disk, if there is a root to lead from. */
  pathTranslated?: string | undefined;
}

export interface Scripts {
  /** Throws if the options name something that cannot be used. */
  check(): void;
  find(request: HTTPRequest): Script | undefined;
}

export function scriptsOf({ program, root }: CGIOptions): Scripts {
  return program
    ? oneProgram(absolutePath(program))
    : programsIn(absolutePath(root as string | URL));
}

function oneProgram(file: string): Scripts {
  return {
    check() {
      if (isExecutable(file)) return;
      throw new BehttpError(
        'BEHTTP_INVALID_PROGRAM',
        `The program ${JSON.stringify(file)} is not an executable file. ` +
          'Give its whole path, and allow it to run with chmod +x.',
      );
    },
    find(request) {
      const pathInfo = isBareMountPoint(request) ? '' : asSent(request, request.path);
      return { file, name: request.basePath, pathInfo, paths: [] };
    },
  };
}

function programsIn(folder: string): Scripts {
  const root = new Root(folder, false);
  return {
    check: () => checkRoot(folder),
    find(request) {
      const { basePath, path } = request;
      let name = '';
      for (const segment of path.split('/').slice(1)) {
        name += `/${segment}`;
        const entry = root.locate(name);
        if (entry?.stats.isDirectory()) continue;
        if (!entry || !isExecutable(entry.real)) break;
        const rest = path.slice(name.length);
        return {
          file: entry.real,
          name: basePath + name,
          pathInfo: rest && asSent(request, rest),
          pathTranslated: rest ? join(folder, rest) : undefined,
          paths: [...new Set([name, entry.ownPath])],
        };
      }
      return undefined;
    },
  };
}

/** A tail of the request's path, with the doubled slashes that it was sent with. */
function asSent({ exchange, encodedPath }: HTTPRequest, tail: string): string {
  const sent = sentPath(exchange.head.resource, redirectedPath(encodedPath, tail));
  return decodeEscapes(sent).replace(/^\/+/, '/');
}

function isExecutable(file: string): boolean {
  try {
    accessSync(file, constants.X_OK);
    return statSync(file).isFile();
  } catch {
    return false;
  }
}
