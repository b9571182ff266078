import type { Duplex } from 'node:stream';
import { isData, toBuffer } from '../../utils/bytes.ts';
import { DataIO } from '../../utils/data-io.ts';
import { BehttpError, codeOf, ignore } from '../../utils/errors.ts';
import { checkArgument, rule } from '../../utils/options.ts';
import { CRLF, chunkStart, lastChunk } from '../../wire/http1/serialize.ts';
import { lengthMismatch, reasonOf } from '../failures.ts';
import type { Outgoing } from '../request/message.ts';
import type { BodySink } from '../request/payload.ts';
import type { Transfer } from '../request/transfer.ts';

export interface UploadEvents {
  /** Bytes were queued, or have left. */
  moved(): void;
  finished(): void;
  failed(error: Error): void;
}

const DATA = rule('a string or bytes', isData);
/** Writes that the kernel takes at once never reach the event loop, where an early reply waits. */
const BYTES_PER_TURN = 1024 * 1024;
/** A socket reports a write only when all of it has left, so a long one would look like a stall. */
const WINDOW = 256 * 1024;

/** The DataIO that a request body is written to. It does the framing. */
export class Upload extends DataIO implements BodySink {
  state: 'held' | 'sending' | 'finished' | 'stopped' = 'held';
  written = 0;
  /** Resolves when the whole body has left, and rejects if it never will. */
  readonly done: Promise<void>;

  readonly #socket: Duplex;
  readonly #outgoing: Outgoing;
  readonly #transfer: Transfer;
  readonly #events: UploadEvents;
  #settle!: (error?: Error) => void;
  /** What the socket has not been given yet, from the index `#next` on. */
  #backlog: Buffer[] = [];
  #next = 0;
  #inFlight = 0;
  #isEnded = false;
  #sent = 0;
  #nextPause = BYTES_PER_TURN;
  #flushes: (() => void)[] = [];
  #holdTimer: NodeJS.Timeout | undefined;

  constructor(socket: Duplex, outgoing: Outgoing, transfer: Transfer, events: UploadEvents) {
    super();
    this.#socket = socket;
    this.#outgoing = outgoing;
    this.#transfer = transfer;
    this.#events = events;
    this.done = new Promise((resolve, reject) => {
      this.#settle = (error) => (error ? reject(error) : resolve());
    });
    this.done.catch(ignore);
    readPastWriteErrors(socket);
  }

  /** Whether the server is what it waits for, and not the body's source. */
  get blocked(): boolean {
    return this.#sent < this.written;
  }

  /** RFC 9110 §10.1.1: a server may never send 100 Continue. */
  startAfter(delay: number): void {
    this.#holdTimer = setTimeout(() => this.start(), delay);
  }

  start(): void {
    if (this.state !== 'held') return;
    clearTimeout(this.#holdTimer);
    this.state = 'sending';
    this.#run().catch((error) => this.#fail(error));
  }

  stop(reason?: Error): void {
    clearTimeout(this.#holdTimer);
    const hasAll = this.#isEnded || this.written === this.#outgoing.length;
    this.#settle(hasAll && !this.blocked ? undefined : (reason ?? refused()));
    if (this.state !== 'finished') this.state = 'stopped';
    this.#backlog = [];
    this.#wake();
  }

  override Write(data: string | Uint8Array): number {
    checkArgument('Write: data', data, DATA);
    const bytes = toBuffer(data);
    if (this.#isEnded && bytes.length > 0) this.#failLate();
    if (this.state !== 'sending' || this.#isEnded || bytes.length === 0) return 0;
    const { length } = this.#outgoing;
    if (length !== undefined && this.written + bytes.length > length) {
      const error = lengthMismatch(length, 'more');
      this.#fail(error);
      throw error;
    }
    if (!this.blocked) this.#events.moved();
    this.written += bytes.length;
    this.#backlog.push(bytes);
    this.#pump();
    return bytes.length;
  }

  override async Flush(): Promise<void> {
    while (this.blocked && this.state === 'sending') {
      await new Promise<void>((resolve) => this.#flushes.push(resolve));
    }
    if (this.#sent >= this.#nextPause) {
      this.#nextPause = this.#sent + BYTES_PER_TURN;
      await new Promise(setImmediate);
    }
    if (this.state === 'stopped') throw refused();
  }

  async #run(): Promise<void> {
    const { payload, length } = this.#outgoing;
    await payload?.produce(this, length);
    if (this.#backlog.length > 0) await this.Flush();
    if (this.state !== 'sending') return;
    if (length === undefined) this.#writeFraming(lastChunk());
    else if (this.written < length) throw lengthMismatch(length, this.written);
    this.#isEnded = true;
    await this.Flush();
    this.state = 'finished';
    this.#settle();
    this.#events.finished();
  }

  #pump(): void {
    const isChunked = this.#outgoing.length === undefined;
    while (this.#next < this.#backlog.length && this.#inFlight < WINDOW) {
      const bytes = this.#takeSlice();
      this.#inFlight += bytes.length;
      if (this.#socket.writableCorked === 0) {
        this.#socket.cork();
        process.nextTick(() => this.#socket.uncork());
      }
      if (isChunked) this.#writeFraming(chunkStart(bytes.length));
      this.#socket.write(bytes, (error) => error || this.#onSent(bytes.length));
      if (isChunked) this.#writeFraming(CRLF);
    }
  }

  #takeSlice(): Buffer {
    const piece = this.#backlog[this.#next] as Buffer;
    if (piece.length > WINDOW) {
      this.#backlog[this.#next] = piece.subarray(WINDOW);
      return piece.subarray(0, WINDOW);
    }
    // Dropping pieces in batches keeps a long backlog linear.
    if (++this.#next * 2 >= this.#backlog.length) {
      this.#backlog.splice(0, this.#next);
      this.#next = 0;
    }
    return piece;
  }

  #writeFraming(text: string): void {
    this.#transfer.bytesWritten += text.length;
    this.#socket.write(text, 'latin1');
  }

  #onSent(count: number): void {
    this.#sent += count;
    this.#inFlight -= count;
    this.#transfer.bodyWritten += count;
    this.#transfer.bytesWritten += count;
    this.#transfer.progress('upload', this.#sent, this.#outgoing.length);
    if (this.state === 'sending') this.#events.moved();
    this.#pump();
    if (!this.blocked) this.#wake();
  }

  #wake(): void {
    for (const resolve of this.#flushes.splice(0)) resolve();
  }

  /** The server has been told that the body is whole, so the caller must hear that it was not. */
  #failLate(): void {
    const error = new BehttpError(
      'BEHTTP_UPLOAD_FAILED',
      'The producer wrote after it had returned. Return a promise that waits for its last Write.',
    );
    if (!this.#transfer.killed) this.#transfer.note(error);
    this.#transfer.kill(error);
  }

  #fail(cause: unknown): void {
    if (this.state !== 'sending') return;
    const code = codeOf(cause);
    const isOurs = code === 'BEHTTP_LENGTH_MISMATCH' || code === 'BEHTTP_SOURCE_FAILED';
    const message = `The request body could not be read: ${reasonOf(cause)}.`;
    this.#events.failed(
      isOurs ? (cause as Error) : new BehttpError('BEHTTP_UPLOAD_FAILED', message, { cause }),
    );
  }
}

function refused(): BehttpError {
  return new BehttpError('BEHTTP_CONNECTION_CLOSED', 'The server takes no more of this body.');
}

const tolerant = new WeakSet<Duplex>();

/**
 * A server that refuses an upload replies and closes. If a write fails before that reply is read,
 * Node destroys the socket and the reply with it. So such a write is left hanging instead:
 * reading goes on, and meets the same end after the reply.
 */
export function readPastWriteErrors(socket: Duplex): void {
  if (tolerant.has(socket)) return;
  tolerant.add(socket);
  type Done = (error?: Error | null) => void;
  const filtered =
    (done: Done): Done =>
    (error) => {
      if (codeOf(error) !== 'EPIPE' && codeOf(error) !== 'ECONNRESET') done(error);
    };
  const { _write, _writev } = socket;
  socket._write = (chunk, encoding, done) => _write.call(socket, chunk, encoding, filtered(done));
  if (_writev) socket._writev = (chunks, done) => _writev.call(socket, chunks, filtered(done));
}
