import type { DataIO } from '../../utils/data-io.ts';
import type { OpenFile } from './open-file.ts';
import type { Pieces } from './ranges.ts';

/** Large reads make for few system calls, and a slow client holds only one such buffer. */
const BUFFER_BYTES = 512 * 1024;
const MAX_SPARE_BUFFERS = 16;

const spare: Buffer[] = [];

/** Copies the pieces to the client, as fast as it takes them. Rejects if it leaves. */
export async function stream(file: OpenFile, pieces: Pieces, reply: DataIO): Promise<void> {
  const buffer = spare.pop() ?? Buffer.allocUnsafeSlow(BUFFER_BYTES);
  for (const piece of pieces) {
    if (typeof piece === 'string') {
      reply.Write(piece);
      continue;
    }
    for (let at = piece.start; at < piece.end; at += BUFFER_BYTES) {
      const bytes = await file.fill(buffer.subarray(0, Math.min(BUFFER_BYTES, piece.end - at)), at);
      // Until the last bytes have gone, cutting the connection still tells the client.
      if (at + bytes.length === piece.end) await file.checkNotRewritten();
      reply.Write(bytes);
      await reply.Flush();
    }
  }
  // After a failure the socket may still hold the buffer, so only this path gives it back.
  if (spare.length < MAX_SPARE_BUFFERS) spare.push(buffer);
}
