// All that the handler layer asks of a protocol. The other direction is `Exchange`: a connection
// loop runs one, feeds its `body`, and abandons it when the client is gone.
import type { Duplex } from 'node:stream';
import type { Fields } from '../wire/fields.ts';
import type { ReplyHead } from './reply/reply-head.ts';
import type { Peer } from './server.ts';

/** A final reply, up to its body. The protocol adds Date, unless `headers` has one, and framing. */
export interface ReplyStart {
  readonly status: number;
  /** A checked reason phrase in place of the standard one, for a protocol that has them. */
  readonly reason?: string | undefined;
  readonly headers: ReplyHead;
  /** The Content-Type to add, where `headers` has none. */
  readonly type: string | undefined;
  /** The Content-Length to announce, or UNKNOWN_LENGTH for none. */
  readonly length: number;
  /** No data will follow, whatever the length: the reply to HEAD, a 204, a 304. */
  readonly bodiless: boolean;
}

/**
 * One request's share of a connection: its turn in HTTP/1.1, its stream in HTTP/2.
 *
 * A reply is any number of `interim`, then `head`, any number of `data`, and `end` or `cut`.
 * `printed` may stand for all before `end`, and `takeSocket` for all. `finished` comes last, once.
 * No call waits: what is given leaves by the end of this turn of the event loop.
 */
export interface ExchangeStream {
  readonly peer: Peer;
  /** The client is gone, and what is sent is dropped. */
  readonly closed: boolean;
  /** The bytes that were sent and have not left. */
  readonly backlog: number;

  /** The handler is waiting for more of the body. A client that awaits 100 Continue gets it. */
  demand(): void;

  interim(status: number, fields: Fields): void;
  head(start: ReplyStart): void;
  /** A string is sent as UTF-8. Bytes are not copied, and stay in use until `drained`. */
  data(data: string | Uint8Array, byteLength: number): void;
  /**
   * Takes part of an HTTP/1.1 response that the handler prints for itself.
   * Returns its final status, or 0 until that has been printed.
   */
  printed(data: string | Uint8Array, byteLength: number): number;
  end(trailers: Fields | undefined): void;
  /** Ends the reply so that the client can tell that it is not whole. */
  cut(): void;
  /** Resolves once the backlog has left and others have had a turn. Rejects if it never will. */
  drained(): Promise<void>;

  /** The handler wants the connection to take no further request. */
  closeConnection(): void;
  /** The handler failed or overran, whatever became of its reply. No request should wait for it. */
  handlerFailed(): void;
  /** Leaves HTTP. Sends `answer`, if given, and returns the socket with what was read ahead. */
  takeSocket(answer?: Pick<ReplyStart, 'status' | 'headers'>): Duplex;
  /** The handler has settled and the reply is over. */
  finished(): void;
}
