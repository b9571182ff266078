import { mkdtempSync, rmSync } from 'node:fs';
import { createServer, type Server } from 'node:net';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { BehttpError, ignore } from '../../utils/errors.ts';

/** macOS allows 104 bytes and Linux 108. Some releases of Node cut a longer path without a word. */
const LONGEST_PATH = 100;

export interface PrivateSocket {
  server: Server;
  path: string;
  close(): void;
}

/** Listens on a Unix socket that only this user can reach, in the first folder that will have it. */
export function listenInPrivate(): PrivateSocket {
  const places = [resolve(tmpdir()), '/tmp', '/dev/shm', '/var/tmp'];
  for (const place of places) {
    const listening = listenIn(place);
    if (listening) return listening;
  }
  const message = `No socket can be made in ${places.join(', ')}. Set TMPDIR to a writable folder.`;
  throw new BehttpError('BEHTTP_HANDOFF_UNAVAILABLE', message);
}

function listenIn(place: string): PrivateSocket | undefined {
  let folder: string;
  try {
    folder = mkdtempSync(join(place, 'behttp-'));
  } catch {
    return undefined;
  }
  const path = join(folder, 's');
  const server = createServer({ pauseOnConnect: true }).on('error', ignore);
  const close = (): void => {
    if (server.listening) server.close();
    rmSync(folder, { recursive: true, force: true });
  };
  // Without `exclusive`, a node:cluster worker would ask its primary to listen.
  if (Buffer.byteLength(path) <= LONGEST_PATH) server.listen({ path, exclusive: true });
  if (server.listening) return { server, path, close };
  close();
  return undefined;
}
