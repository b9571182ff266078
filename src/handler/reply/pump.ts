import type { DataIO } from '../../utils/data-io.ts';
import type { Reply } from './reply.ts';

/** A fast source never waits for I/O, so other connections get a turn this often. */
const PIECES_PER_TURN = 1024;
/** No more is read while this much has yet to leave. */
const HIGH_WATER = 64 * 1024;

/**
 * Copies a stream into a reply as fast as the client takes it, and ends the reply.
 * A source may stay silent for ever, so nobody waits for this to notice that it is not `wanted`.
 */
export async function pump(source: DataIO, reply: Reply, wanted: () => boolean): Promise<void> {
  const { stream } = reply;
  for (let count = 1; wanted(); count++) {
    const piece = await source.Read();
    if (!wanted()) return;
    if (piece === null) return reply.end();
    reply.write(piece);
    const isFull = stream.backlog >= HIGH_WATER || stream.closed;
    if (isFull || count % PIECES_PER_TURN === 0) await stream.drained();
  }
}
