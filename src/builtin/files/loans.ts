// Buffers for files that are read for one reply only. Used again, they spare the collector a
// block for each request, and the system the fresh pages for it.
import type { HTTPRequest } from '../../handler/request/request.ts';
import { ignore } from '../../utils/errors.ts';
import { defer } from '../../utils/turn.ts';

const PAGE_BYTES = 4096;
const MAX_SPARE_BYTES = 4 * 1024 * 1024;

/** By their number of pages. */
const spare: ArrayBufferLike[][] = [];
let spareBytes = 0;

/** It holds what its last user left, so all of it must be filled. It need not be given back. */
export function borrow(size: number): Buffer {
  const pages = Math.ceil(size / PAGE_BYTES);
  const block = spare[pages]?.pop();
  if (block) spareBytes -= block.byteLength;
  return Buffer.from(block ?? Buffer.allocUnsafeSlow(pages * PAGE_BYTES).buffer, 0, size);
}

/** Takes the buffer back once the reply that was just made of it has left. */
export function returnAfter({ exchange, version }: HTTPRequest, { buffer }: Buffer): void {
  // An HTTP/2 stream that has ended drains no more.
  if (version === '2.0' || buffer.byteLength === 0) return;
  defer({
    atTurnEnd() {
      if (exchange.reply.committed) exchange.stream.drained().then(() => keep(buffer), ignore);
    },
  });
}

function keep(block: ArrayBufferLike): void {
  if (spareBytes + block.byteLength > MAX_SPARE_BYTES) return;
  const pages = block.byteLength / PAGE_BYTES;
  spare[pages] ??= [];
  spare[pages].push(block);
  spareBytes += block.byteLength;
}
