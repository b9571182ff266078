import type { Socket } from 'node:net';
import { readPastWriteErrors } from '../../client/transport/upload.ts';
import type { DataIO } from '../../utils/data-io.ts';
import { ignore, toError } from '../../utils/errors.ts';
import { CRLF, chunkStart, lastChunk } from '../../wire/http1/serialize.ts';
import type { Outbound } from './call.ts';
import type { UpstreamConnection } from './connection.ts';

/** RFC 9110 §10.1.1: an upstream may never send 100 Continue. */
const CONTINUE_WAIT = 1000;
/** A body that is in memory leaves in slices, so that a slow upstream's progress shows. */
const SLICE_BYTES = 256 * 1024;

/** Copies a request's body to an upstream, no faster than that takes it. */
export class Upload {
  state: 'held' | 'sending' | 'finished' | 'stopped' = 'held';
  /** Whether any of the body has been asked for, so that it cannot go elsewhere. */
  begun = false;
  /** Whether it waits for the upstream, and not for the client. */
  blocked = false;
  /** What was wrong with the client's body. */
  failure: Error | undefined;
  /** Resolves when no more of the body will leave. */
  readonly over: Promise<void>;

  readonly #outbound: Outbound;
  readonly #socket: Socket;
  readonly #connection: UpstreamConnection;
  #resolve: () => void = ignore;
  #timer: NodeJS.Timeout | undefined;

  constructor(outbound: Outbound, socket: Socket, connection: UpstreamConnection) {
    this.#outbound = outbound;
    this.#socket = socket;
    this.#connection = connection;
    this.over = new Promise((resolve) => {
      this.#resolve = resolve;
    });
    readPastWriteErrors(socket);
    if (outbound.expectsContinue) this.#timer = setTimeout(() => this.start(), CONTINUE_WAIT);
    else this.start();
  }

  start(): void {
    if (this.state !== 'held') return;
    clearTimeout(this.#timer);
    this.state = 'sending';
    this.begun = true;
    this.#copy(this.#outbound.body as DataIO).catch((error) => {
      if (this.state !== 'sending') return;
      this.failure = toError(error);
      // The upstream must not take a part of the body for the whole.
      this.#connection.close(this.failure);
    });
  }

  stop(): void {
    clearTimeout(this.#timer);
    if (this.state !== 'finished') this.state = 'stopped';
    this.#resolve();
  }

  async #copy(body: DataIO): Promise<void> {
    const { bodyLength } = this.#outbound;
    for (let left = bodyLength < 0 ? Infinity : bodyLength; left > 0; ) {
      const piece = await body.Read(Math.min(left, SLICE_BYTES));
      if (this.state !== 'sending') return;
      if (piece === null && bodyLength > 0) throw new Error(`The body lacks ${left} bytes.`);
      left = piece ? left - piece.length : 0;
      if (piece === null) await this.#write([lastChunk(this.#outbound.trailers())]);
      else await this.#write(bodyLength < 0 ? [chunkStart(piece.length), piece, CRLF] : [piece]);
      if (this.state !== 'sending') return;
      this.blocked = false;
    }
    this.state = 'finished';
    this.#resolve();
    this.#connection.moved();
    this.#connection.settle();
  }

  /** A failed write closes the connection, which stops this. */
  #write(parts: (string | Buffer)[]): Promise<void> {
    this.blocked = true;
    this.#connection.moved();
    return new Promise((resolve) => {
      const last = parts.pop() as string | Buffer;
      this.#socket.cork();
      for (const part of parts) this.#socket.write(part, 'latin1');
      this.#socket.write(last, 'latin1', (error) => error || resolve());
      this.#socket.uncork();
    });
  }
}
