import { Socket } from 'node:net';
import type { Transport } from '../handoff/transport.ts';

/** Closes so that the peer sees an error, not an end. */
export function reset(socket: Transport): void {
  try {
    if (!isShuttingDown(socket)) socket.resetAndDestroy?.();
  } catch {
    // Only plain TCP can. TLS shows the cut by its missing close_notify.
  }
  socket.destroy();
}

/** libuv refuses a reset at that moment, and Node would then never close the descriptor. */
function isShuttingDown(socket: Transport): boolean {
  if (!(socket instanceof Socket)) return false;
  return socket.writableEnded && socket.writableLength === 0 && !socket.writableFinished;
}
