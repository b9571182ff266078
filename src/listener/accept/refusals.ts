import type { Socket } from 'node:net';
import { EMPTY } from '../../utils/bytes.ts';
import { HTTPError, ignore } from '../../utils/errors.ts';
import { refusal } from '../common/refusal.ts';
import type { Incoming } from '../handoff/incoming.ts';

/** A refused client gets this long to read its 503 before its request would turn it into a reset. */
const LINGER_MS = 1000;
/** How long the 503 waits for the request, which may be a HEAD and must then get no content. */
const PATIENCE_MS = 100;
export const MAX_LINGERING = 1024;

/** Turns connections away. */
export class Refusals {
  count = 0;

  readonly #secure: boolean;
  /** Oldest first. */
  readonly #lingering = new Map<Socket, NodeJS.Timeout>();

  constructor(secure: boolean) {
    this.#secure = secure;
  }

  /**
   * Answers 503, and lets `room` refused connections linger at most. Under TLS an answer would take
   * a handshake, which is the cost that we are refusing.
   */
  refuse(incoming: Incoming, room: number): void {
    this.count++;
    if (this.#secure) {
      incoming.destroy();
      return;
    }
    const { socket } = incoming;
    socket.on('error', ignore).on('close', () => this.#close(socket));
    socket.once('data', (bytes: Buffer) => answer(socket, bytes)).resume();
    const linger = (): void => {
      answer(socket);
      this.#lingering.set(
        socket,
        setTimeout(() => this.#close(socket), LINGER_MS),
      );
    };
    this.#lingering.set(socket, setTimeout(linger, PATIENCE_MS));
    this.trim(room);
  }

  trim(room: number): void {
    for (const socket of this.#lingering.keys()) {
      if (this.#lingering.size <= room) return;
      this.#close(socket);
    }
  }

  #close(socket: Socket): void {
    clearTimeout(this.#lingering.get(socket));
    this.#lingering.delete(socket);
    answer(socket);
    socket.destroy();
  }
}

/** Sends the 503, once. `start` is what has arrived, in which a PROXY header may come first. */
function answer(socket: Socket, start: Buffer = EMPTY): void {
  if (!socket.writable) return;
  const isHead = start.subarray(0, Math.max(0, start.indexOf(' HTTP/1.'))).includes('HEAD /');
  const busy = new HTTPError(503, 'The server is busy.', { headers: { 'Retry-After': 1 } });
  socket.end(refusal(busy, isHead ? 'HEAD' : undefined).text, 'latin1');
}
