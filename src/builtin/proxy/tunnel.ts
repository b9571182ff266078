import type { Socket } from 'node:net';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { DataIO } from '../../utils/data-io.ts';
import { LONGEST_DELAY } from '../../utils/turn.ts';
import { type Header, relay } from '../gateway.ts';

/** Passes a 101 on, and then carries bytes both ways until the upstream has no more. */
export async function tunnel(
  request: HTTPRequest,
  socket: Socket,
  headers: Header[],
  timeout: number,
): Promise<void> {
  const upstream = DataIO.From(socket);
  const close = (): void => void socket.destroy();
  // A client that has finished sending may still want its answer, but it may also be gone.
  const halfClose = (): void => {
    socket.end();
    if (timeout <= LONGEST_DELAY) socket.setTimeout(timeout, close);
  };
  try {
    const client = request.Upgrade(headers);
    request.signal.addEventListener('abort', close);
    relay(client, upstream).then(halfClose, close);
    // Outside HTTP, breaking off is for the two ends to judge.
    await relay(upstream, client).catch((err) => request.log.debug({ err }, 'A tunnel broke off'));
  } finally {
    close();
  }
}
