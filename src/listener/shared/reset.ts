import type { Transport } from '../handoff/transport.ts';

/** Closes so that the peer sees an error, not an end. */
export function reset(socket: Transport): void {
  try {
    socket.resetAndDestroy?.();
  } catch {
    // Only plain TCP can. TLS shows the cut by its missing close_notify.
  }
  socket.destroy();
}
