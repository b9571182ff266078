import type { Duplex } from 'node:stream';
import { isData, toBuffer } from '../../utils/bytes.ts';
import { DataIO } from '../../utils/data-io.ts';
import { BehttpError, codeOf } from '../../utils/errors.ts';
import { checkArgument, rule } from '../../utils/options.ts';
import { CRLF, chunkStart, lastChunk } from '../../wire/http1/serialize.ts';
import { lengthMismatch, reasonOf } from '../failures.ts';
import type { Outgoing } from '../request/message.ts';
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

/** The DataIO that a request body is written to. It does the framing. */
export class Upload extends DataIO {
  state: 'held' | 'sending' | 'finished' | 'stopped' = 'held';

  readonly #socket: Duplex;
  readonly #outgoing: Outgoing;
  readonly #transfer: Transfer;
  readonly #events: UploadEvents;
  #queued = 0;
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
    readPastWriteErrors(socket);
  }

  /** Whether the server is what it waits for, and not the body's source. */
  get blocked(): boolean {
    return this.#sent < this.#queued;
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

  stop(): void {
    clearTimeout(this.#holdTimer);
    if (this.state !== 'finished') this.state = 'stopped';
    this.#wake();
  }

  override Write(data: string | Uint8Array): number {
    checkArgument('Write: data', data, DATA);
    const bytes = toBuffer(data);
    if (this.state !== 'sending' || bytes.length === 0) return 0;
    const { length } = this.#outgoing;
    if (length !== undefined && this.#queued + bytes.length > length) {
      const error = lengthMismatch(length, 'more');
      this.#fail(error);
      throw error;
    }
    if (!this.blocked) this.#events.moved();
    this.#queued += bytes.length;
    if (this.#socket.writableCorked === 0) {
      this.#socket.cork();
      process.nextTick(() => this.#socket.uncork());
    }
    if (length === undefined) this.#writeFraming(chunkStart(bytes.length));
    this.#socket.write(bytes, (error) => error || this.#onSent(bytes.length));
    if (length === undefined) this.#writeFraming(CRLF);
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
    if (this.state !== 'stopped') return;
    throw new BehttpError('BEHTTP_CONNECTION_CLOSED', 'The server takes no more of this body.');
  }

  async #run(): Promise<void> {
    const { payload, length } = this.#outgoing;
    await payload?.produce(this, length);
    if (this.state !== 'sending') return;
    if (length === undefined) this.#writeFraming(lastChunk());
    else if (this.#queued < length) throw lengthMismatch(length, this.#queued);
    await this.Flush();
    this.state = 'finished';
    this.#events.finished();
  }

  #writeFraming(text: string): void {
    this.#transfer.bytesWritten += text.length;
    this.#socket.write(text, 'latin1');
  }

  #onSent(count: number): void {
    this.#sent += count;
    this.#transfer.bodyWritten += count;
    this.#transfer.bytesWritten += count;
    this.#transfer.progress('upload', this.#sent, this.#outgoing.length);
    if (this.state === 'sending') this.#events.moved();
    if (!this.blocked) this.#wake();
  }

  #wake(): void {
    for (const resolve of this.#flushes.splice(0)) resolve();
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

const tolerant = new WeakSet<Duplex>();

/**
 * A server that refuses an upload replies and closes. If a write fails before that reply is read,
 * Node destroys the socket and the reply with it. So such a write is left hanging instead:
 * reading goes on, and meets the same end after the reply.
 */
function readPastWriteErrors(socket: Duplex): void {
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
