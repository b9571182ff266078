import { toBuffer } from '../../utils/bytes.ts';
import { BehttpError } from '../../utils/errors.ts';
import { type Deferred, defer } from '../../utils/turn.ts';
import { CRLF, chunkStart, flat } from '../../wire/http1/serialize.ts';
import type { Transport, WriteCallback } from '../handoff/transport.ts';

const HIGH_WATER = 64 * 1024;
/** Bytes up to this are copied into the pending text, so that head and body are one write. */
const INLINE_BYTES = 2048;
/** A large body leaves in slices, so that a slow reader's progress shows before the timeout. */
const SLICE_BYTES = 512 * 1024;
/** A chunk that has grown to this takes no more. */
const CHUNK_BYTES = 16 * 1024;

/** Gathers what a connection sends into few writes, and hands it over as the socket takes it. */
export class Output implements Deferred {
  closed = false;
  /** Goes up whenever the socket takes something. Timeouts watch it. */
  progress = 0;

  readonly #socket: Transport;
  readonly #owner: { outputDrained(): void };
  /** In order: `#pieces`, then `#text`. Strings are Latin-1. */
  #pieces: (string | Buffer)[] | undefined;
  #text = '';
  /** The data of a chunk that is still growing. It follows `#text`. */
  #chunk = '';
  #queued = 0;
  #deferred = false;
  /** The socket has not finished with the latest write. */
  #blocked = false;
  #waiting: ((error?: Error) => void)[] | undefined;

  constructor(socket: Transport, owner: { outputDrained(): void }) {
    this.#socket = socket;
    this.#owner = owner;
  }

  /** The bytes that have yet to leave. */
  get backlog(): number {
    return this.#queued + (this.#blocked ? this.#socket.writableLength : 0);
  }

  get congested(): boolean {
    return this.backlog >= HIGH_WATER;
  }

  /** Whether anything has yet to leave. */
  get busy(): boolean {
    return this.#blocked || this.#queued > 0;
  }

  /** Whether all that is queued is a little text, with no bytes that are still their owner's. */
  get isAllText(): boolean {
    return this.#pieces === undefined;
  }

  get remotePort(): number | undefined {
    return this.#socket.remotePort;
  }

  /** Queues a string of which each character is one byte. */
  latin1(text: string): void {
    if (this.closed) return;
    if (this.#chunk !== '') this.#endChunk();
    this.#text += text;
    this.#added(text.length);
  }

  data(data: string | Uint8Array, byteLength: number): void {
    if (this.closed) return;
    if (typeof data === 'string' && data.length === byteLength && byteLength <= HIGH_WATER) {
      this.latin1(data);
    } else if (byteLength <= INLINE_BYTES) {
      this.latin1(toBuffer(data).toString('latin1'));
    } else {
      this.#seal().push(toBuffer(data));
      this.#added(byteLength);
    }
  }

  /** Queues part of a chunked body. The small parts that one turn writes leave as one chunk. */
  chunk(data: string | Uint8Array, byteLength: number): void {
    if (this.closed) return;
    if (byteLength > INLINE_BYTES) {
      this.latin1(chunkStart(byteLength));
      this.data(data, byteLength);
      this.latin1(CRLF);
      return;
    }
    const isASCII = typeof data === 'string' && data.length === byteLength;
    this.#chunk += isASCII ? data : toBuffer(data).toString('latin1');
    if (this.#chunk.length >= CHUNK_BYTES) this.#endChunk();
    this.#added(byteLength);
  }

  /** The system sends nothing for it, but fails it if the connection has been reset. */
  writeNothing(): void {
    if (!this.busy && !this.closed) this.#socket.write('', 'latin1');
  }

  /** Says that the caller will flush, so that writes need not arrange it. */
  hold(): void {
    this.#deferred = true;
  }

  flush(): void {
    this.#deferred = false;
    while (this.#queued > 0 && !this.#blocked && !this.closed) {
      if (this.#chunk !== '') this.#endChunk();
      if (this.#pieces) this.#writePieces(this.#pieces, SLICE_BYTES);
      else this.#writeText();
      this.progress++;
      if (!this.#blocked && this.#socket.writableLength > 0) this.#awaitSocket();
    }
  }

  /** Ends a `hold` without flushing, since more is likely to follow in this turn. */
  flushSoon(): void {
    this.#deferred = false;
    if (this.#queued > 0) this.#added(0);
  }

  atTurnEnd(): void {
    this.flush();
    if (!this.busy) this.#release();
  }

  /** Resolves when all that was queued has left, and rejects if the connection closes first. */
  drained(): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.closed) return reject(connectionClosed());
      this.#waiting ??= [];
      this.#waiting.push((error) => (error ? reject(error) : resolve()));
      this.flush();
      // Waiting for the turn's end keeps a loop of Write and Flush from starving other connections.
      if (!this.busy) setImmediate(() => this.atTurnEnd());
    });
  }

  /** Gives the socket all that is left, for another protocol to write after. */
  handOver(): void {
    if (this.#chunk !== '') this.#endChunk();
    if (this.#queued > 0) this.#writePieces(this.#seal(), Infinity);
    this.close();
  }

  close(): void {
    this.closed = true;
    this.#pieces = undefined;
    this.#text = '';
    this.#chunk = '';
    this.#queued = 0;
    this.#blocked = false;
    if (this.#waiting) this.#release(connectionClosed());
  }

  #added(length: number): void {
    this.#queued += length;
    if (this.#text.length > HIGH_WATER) this.#seal();
    if (this.#deferred) return;
    this.#deferred = true;
    defer(this);
  }

  #endChunk(): void {
    const start = chunkStart(this.#chunk.length);
    // Many small strings take several times the memory of their bytes, for as long as they wait.
    this.#text +=
      start + (this.#chunk.length < CHUNK_BYTES ? this.#chunk : flat(this.#chunk)) + CRLF;
    this.#queued += start.length + CRLF.length;
    this.#chunk = '';
  }

  #seal(): (string | Buffer)[] {
    this.#pieces ??= [];
    if (this.#text !== '') this.#pieces.push(this.#text);
    this.#text = '';
    return this.#pieces;
  }

  #writeText(): void {
    const text = this.#text;
    this.#text = '';
    this.#queued = 0;
    // A write under TLS never completes at once, so it is its own mark.
    const isSecure = 'encrypted' in this.#socket;
    this.#socket.write(text, 'latin1', isSecure ? this.#block() : undefined);
  }

  #writePieces(pieces: (string | Buffer)[], maxBytes: number): void {
    this.#seal();
    this.#socket.cork();
    let taken = 0;
    for (let room = maxBytes; room > 0 && taken < pieces.length; ) {
      let piece = pieces[taken++] as string | Buffer;
      if (typeof piece !== 'string' && piece.length > room + HIGH_WATER) {
        pieces[--taken] = piece.subarray(room);
        piece = piece.subarray(0, room);
      }
      room -= piece.length;
      this.#queued -= piece.length;
      this.#socket.write(piece, 'latin1');
    }
    this.#socket.uncork();
    if (taken === pieces.length) this.#pieces = undefined;
    else pieces.splice(0, taken);
  }

  /** Most writes complete at once and need no callback. An empty write marks the end of the rest. */
  #awaitSocket(): void {
    this.#socket.write('', 'latin1', this.#block());
  }

  /** Returns the callback for the write that ends the wait. */
  #block(): WriteCallback {
    this.#blocked = true;
    return this.#written.bind(this);
  }

  #written(error?: Error | null): void {
    if (error || this.closed) return;
    this.#blocked = false;
    this.progress++;
    this.flush();
    if (this.busy) return;
    this.#release();
    this.#owner.outputDrained();
  }

  #release(error?: Error): void {
    const waiting = this.#waiting;
    this.#waiting = undefined;
    for (const settle of waiting ?? []) settle(error);
  }
}

export function connectionClosed(cause?: Error): Error {
  const message = 'The connection closed before the exchange was complete.';
  return new BehttpError('BEHTTP_CONNECTION_CLOSED', message, { cause });
}
