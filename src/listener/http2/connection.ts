import { performance } from 'node:perf_hooks';
import type { Duplex } from 'node:stream';
import type { Exchange } from '../../handler/exchange.ts';
import type { Peer } from '../../handler/server.ts';
import { BehttpError, type HTTPError, toError } from '../../utils/errors.ts';
import { type Deferred, defer } from '../../utils/turn.ts';
import { Endpoint } from '../../wire/http2/endpoint.ts';
import type { RequestEvents } from '../../wire/http2/receiver.ts';
import type { StreamState } from '../../wire/http2/streams.ts';
import type { RequestHead } from '../../wire/message.ts';
import { connectionClosed, Output } from '../worker/output.ts';
import type { ThreadServer } from '../worker/thread-server.ts';
import { CopyPool } from './copy-pool.ts';
import { addRefusal } from './reply-fields.ts';
import { Http2Stream, type StreamOwner } from './stream.ts';
import { Http2Timing } from './timing.ts';

/**
 * - `open`: frames come and go.
 * - `flushing`: the last frames are leaving.
 * - `lingering`: our side has ended, and what the client still sends is dropped.
 */
type State = 'open' | 'flushing' | 'lingering' | 'closed';

/** What goes to the socket in one turn. The rest stays in outboxes, where streams take turns. */
const BATCH_BYTES = 256 * 1024;
/** Once a connection's handlers have taken this long, their replies leave and others get a turn. */
const TURN_MS = 5;
/** A client that sends more than this after the end is not read any further. */
const DROP_LIMIT = 1024 * 1024;

/** The connection loop: reads frames, runs many requests at once, and closes with care. */
export class Http2Connection implements StreamOwner, RequestEvents, Deferred {
  readonly server: ThreadServer;
  readonly peer: Peer;
  readonly output: Output;
  readonly endpoint: Endpoint;
  readonly timing: Http2Timing = new Http2Timing(this);
  /** Requests whose handlers have returned to the event loop unsettled, reset or not. */
  readonly running: Set<Http2Stream> = new Set();
  place: number | undefined;
  state: State = 'open';
  error: Error | undefined;

  readonly #socket: Duplex;
  readonly #copies: CopyPool;
  /** Requests that no handler has yet. They start when the read is parsed, and there is room. */
  #waiting: Http2Stream[] = [];
  /** A `send` is sure to come, so none need be arranged. */
  #sendIsDue = false;
  #advancing = false;
  /** The socket has not finished with the latest batch. */
  #blocked = false;
  #dropped = 0;

  constructor(socket: Duplex, peer: Peer, server: ThreadServer) {
    this.server = server;
    this.peer = peer;
    this.#socket = socket;
    this.output = new Output(socket, this);
    this.endpoint = new Endpoint(server.limits, this.output, this);
    this.#copies = new CopyPool(server, peer.remoteAddress);
    socket.on('data', (bytes: Buffer) => this.receive(bytes));
    // HTTP/2 has frames for all that a client may mean by ending its side, so this one has left.
    socket.on('end', () => this.destroy());
    socket.on('error', (error) => this.destroy(error));
    socket.on('close', () => this.#closed());
    socket.resume();
  }

  get exchanges(): Exchange[] {
    return [...this.running].map(({ exchange }) => exchange as Exchange);
  }

  /** The stream of the first request that waits for a handler, or 0. */
  get nextInLine(): number {
    return this.#waiting[0]?.state.id ?? 0;
  }

  // Reading

  receive(bytes: Buffer): void {
    if (this.state !== 'open') {
      this.timing.heard();
      this.#dropped += bytes.length;
      if (this.#dropped > DROP_LIMIT) this.#socket.pause();
      return;
    }
    this.#advancing = true;
    this.output.hold();
    try {
      this.endpoint.receive(bytes);
    } catch (error) {
      this.abort(toError(error));
    }
    this.#advance();
  }

  requested(state: StreamState, head: RequestHead): Http2Stream {
    const stream = new Http2Stream(state, head, this);
    this.#waiting.push(stream);
    return stream;
  }

  refused(state: StreamState, error: HTTPError, isHead: boolean): void {
    this.server.refused(error.status, error, this.peer);
    addRefusal(state.outbox, error, isHead);
  }

  /** Starts what can start, and sends. So one read makes one write. */
  #advance(): void {
    const { server } = this;
    this.#advancing = true;
    if (server.windingDown) this.goAway();
    const first = this.#waiting[0] as Http2Stream;
    while (this.#waiting.length > 0 && this.running.size < server.limits.streams) {
      const next = this.#waiting[0] as Http2Stream;
      if (next !== first && performance.now() - first.startedAt > TURN_MS) {
        this.#goOnNextTurn();
        break;
      }
      this.#start(this.#waiting.shift() as Http2Stream);
    }
    this.#advancing = false;
    this.send();
  }

  #start(stream: Http2Stream): void {
    const exchange = stream.begin(this.#copies.take());
    this.server.run(exchange);
    if (!exchange.finished) this.running.add(stream);
  }

  // Replying

  sendSoon(): void {
    if (this.#sendIsDue || this.#advancing) return;
    this.#sendIsDue = true;
    defer(this);
  }

  atTurnEnd(): void {
    this.#sendIsDue = false;
    this.#advance();
  }

  send(): void {
    if (this.state !== 'open') return;
    const { sender, streams } = this.endpoint;
    this.output.hold();
    if (!this.#blocked) sender.send(BATCH_BYTES);
    this.output.flush();
    this.#blocked = this.output.busy;
    if (sender.pending) {
      if (!this.#blocked) this.#goOnNextTurn();
    } else if (this.endpoint.phase === 'leaving' && streams.open.size + this.running.size === 0) {
      if (!this.#advancing) this.#close();
    }
  }

  /** The rest waits until this connection and the others have been read. */
  #goOnNextTurn(): void {
    if (this.#sendIsDue) return;
    this.#sendIsDue = true;
    setImmediate(() => this.atTurnEnd());
  }

  outputDrained(): void {
    this.#blocked = false;
    if (this.state === 'flushing') this.#linger();
    else this.send();
  }

  streamLost(stream: Http2Stream, error: Error): void {
    const { exchange } = stream;
    if (!exchange) this.#waiting = this.#waiting.filter((other) => other !== stream);
    else if (!exchange.finished) this.#copies.retire(exchange.copies, this.error ?? error);
  }

  streamFinished(stream: Http2Stream): void {
    const exchange = stream.exchange as Exchange;
    this.timing.served(this.server.finished(exchange, stream.startedAt));
    if (stream.keepsCopy) this.#copies.giveBack(exchange.copies);
    else this.#copies.retire(exchange.copies, undefined);
    if (this.running.size > 0) this.running.delete(stream);
    this.sendSoon();
  }

  // Closing

  /** Serves the requests that the client has sent or is sending, and then closes. */
  goAway(): void {
    if (this.state === 'open') this.endpoint.warn();
  }

  /** Handlers that may never settle leave no room. The client repeats these on a new connection. */
  turnAway(): void {
    this.goAway();
    for (const { state } of this.#waiting.splice(0)) {
      this.endpoint.streams.reset(state, 'REFUSED_STREAM');
    }
  }

  /** The client broke the protocol or a bound. Its requests end at once, and it is told why. */
  abort(error: Error): void {
    if (this.state !== 'open') return;
    this.error = error;
    this.server.refused(error instanceof BehttpError ? 400 : 500, error, this.peer);
    this.endpoint.abort(error);
    this.#close();
  }

  #close(): void {
    this.state = 'flushing';
    this.output.flush();
    if (!this.output.busy) this.#linger();
  }

  /** Closing on unread input sends a reset, which could wipe the last frames before they are read. */
  #linger(): void {
    this.state = 'lingering';
    this.timing.beganLingering();
    this.#socket.end();
  }

  destroy(error?: Error): void {
    this.error ??= error;
    this.output.close();
    this.#socket.destroy();
    this.#closed();
  }

  #closed(): void {
    if (this.state === 'closed') return;
    this.state = 'closed';
    this.output.close();
    const reason = this.error ?? connectionClosed();
    this.endpoint.closeStreams(reason);
    for (const stream of this.running) stream.streamClosed(reason);
    this.#copies.close(this.error);
    this.server.closed(this, undefined);
  }
}
