import type { Duplex } from 'node:stream';

/** Closes so that the peer sees an error, not an end. */
export function reset(socket: Duplex & { resetAndDestroy?(): void }): void {
  try {
    socket.resetAndDestroy?.();
  } catch {
    // Only plain TCP can. TLS shows the cut by its missing close_notify.
  }
  socket.destroy();
}
