// Socket activation: a service manager opens the socket, and passes it on as descriptor 3 and up.
import { fstatSync } from 'node:fs';
import { type AddressInfo, Socket } from 'node:net';

const FIRST_DESCRIPTOR = 3;

interface Inherited {
  fd: number;
  /** Undefined for a Unix socket. */
  port: number | undefined;
}

let unclaimed: Inherited[] | undefined;

/** Whether this process was given sockets. The variables may have been meant for its parent. */
export function isActivated(): boolean {
  const { LISTEN_FDS, LISTEN_PID } = process.env;
  // With no process named, descriptor 3 of a forked child is its channel to the parent.
  const isOurs = LISTEN_PID ? Number(LISTEN_PID) === process.pid : !process.channel;
  return isOurs && Number(LISTEN_FDS) > 0;
}

/** The descriptor of the inherited socket with that address, or of the first if none is named. */
export function claimInherited(port: number | undefined, path?: string): number | undefined {
  unclaimed ??= findInherited();
  const fits = (socket: Inherited): boolean =>
    path === undefined ? port === undefined || port === socket.port : socket.port === undefined;
  const index = unclaimed.findIndex(fits);
  return index < 0 ? undefined : unclaimed.splice(index, 1)[0]?.fd;
}

function findInherited(): Inherited[] {
  const found: Inherited[] = [];
  const end = FIRST_DESCRIPTOR + (isActivated() ? Number(process.env.LISTEN_FDS) : 0);
  for (let fd = FIRST_DESCRIPTOR; fd < end; fd++) {
    try {
      if (!fstatSync(fd).isSocket()) continue;
      // Only a socket can be asked for its address. Destroying it would close the descriptor.
      const probe = new Socket({ fd, readable: false, writable: false }).unref();
      found.push({ fd, port: (probe.address() as Partial<AddressInfo>).port });
    } catch {
      // Not a stream socket, so it is for another part of the program.
    }
  }
  return found;
}
