import type { Socket } from 'node:net';
import { Duplex, Readable } from 'node:stream';
import { HandlerCopies } from '../../handler/copies.ts';
import { Exchange } from '../../handler/exchange.ts';
import type { Peer } from '../../handler/server.ts';
import { codeOf, toError } from '../../utils/errors.ts';
import { findField } from '../../wire/fields.ts';
import { type Http1RequestHead, RequestParser } from '../../wire/http1/request-parser.ts';
import { refusal } from '../common/refusal.ts';
import { reset } from '../common/reset.ts';
import { hasLostPeer, withUsualBackpressure } from '../handoff/natives.ts';
import { afterEachRead, streamOf, type Transport } from '../handoff/transport.ts';
import { connectionClosed, Output } from '../worker/output.ts';
import { rush } from '../worker/rush.ts';
import type { ThreadServer } from '../worker/thread-server.ts';
import { Http1Stream, type StreamOwner } from './stream.ts';
import { Timing } from './timing.ts';

/**
 * - `idle`: between requests.
 * - `head`: part of a head has arrived.
 * - `handling`: a handler has the request.
 * - `discarding`: the reply is over, and the rest of the request's body is being skipped.
 * - `flushing`: the last reply is leaving.
 * - `lingering`: our side has ended, and what the client still sends is dropped.
 * - `upgraded`: another protocol has the socket.
 */
export type State =
  'idle' | 'head' | 'handling' | 'discarding' | 'flushing' | 'lingering' | 'upgraded' | 'closed';

/** How the connection ends once its last reply has left. */
type Ending = 'close' | 'linger' | 'reset';

/** Reading pauses while this much has arrived and has not been used. */
const READ_AHEAD = 64 * 1024;
/** Past this, dropping the connection is cheaper than reading a refused body to its end. */
const DISCARD_LIMIT = 1024 * 1024;

/** The connection loop: reads requests, runs them one at a time, and closes with care. */
export class Connection implements StreamOwner {
  readonly server: ThreadServer;
  readonly peer: Peer;
  readonly output: Output;
  readonly copies: HandlerCopies;
  readonly timing: Timing = new Timing(this);
  place: number | undefined;
  state: State = 'idle';
  exchange: Exchange | undefined;
  /** The client has finished sending. It may still be reading. */
  inputEnded = false;

  readonly #socket: Transport;
  readonly #parser: RequestParser;
  #advancing = false;
  #paused = false;
  /** Whether all the replies that are complete and unsent may leave with those of other clients. */
  #mayWait: boolean | undefined;
  #ending: Ending = 'linger';
  #error: Error | undefined;

  constructor(socket: Transport, peer: Peer, server: ThreadServer) {
    this.server = server;
    this.peer = peer;
    this.#socket = socket;
    this.#parser = new RequestParser(server.limits);
    this.output = new Output(socket, this);
    this.copies = new HandlerCopies(server, server.template, peer.remoteAddress);
    socket.on('data', (bytes: Buffer) => this.receive(bytes));
    socket.on('end', () => this.#receivedEnd());
    socket.on('error', (error) => this.destroy(error));
    socket.on('close', () => this.#closed());
    socket.resume();
  }

  get exchanges(): Exchange[] {
    return this.exchange ? [this.exchange] : [];
  }

  // Reading

  receive(bytes: Buffer): void {
    if (this.state === 'flushing' || this.state === 'lingering') {
      this.timing.heard();
      return;
    }
    if (this.state === 'handling' || this.state === 'discarding') this.timing.heard();
    this.#parser.push(bytes);
    this.#advance();
    this.#send();
    this.server.progressed();
  }

  #receivedEnd(): void {
    this.inputEnded = true;
    this.timing.heard();
    if (this.state === 'lingering') this.destroy();
    else this.#resume();
  }

  /** Does all that the bytes at hand allow. The caller flushes, so one read makes one write. */
  #advance(): void {
    this.#advancing = true;
    this.output.hold();
    try {
      while (this.#step());
    } catch (error) {
      this.refuse(toError(error));
    }
    this.#advancing = false;
    if (this.state === 'upgraded' || this.state === 'closed') return;
    const unread = this.#parser.inBody ? (this.exchange?.body.unread.length ?? 0) : 0;
    const isReading = this.state !== 'flushing' && this.state !== 'lingering';
    // Between requests, bytes are left over only if the client has had to give way.
    const room = this.state === 'idle' ? 1 : READ_AHEAD;
    this.#setPaused(isReading && this.#parser.buffered + unread >= room);
  }

  /** Advances after something other than a read. */
  #resume(): void {
    if (this.#advancing) return;
    this.#advance();
    // A pipelined request has started, and its reply may yet join this write.
    if (this.state === 'handling') this.output.flushSoon();
    else this.#send();
  }

  #send(): void {
    const { output } = this;
    if (this.#mayWait && this.state === 'idle' && output.isAllText) rush.add(output);
    else output.flush();
    this.#mayWait = undefined;
  }

  /** Returns whether another step may get further. */
  #step(): boolean {
    if (this.state === 'idle' || this.state === 'head') return this.#readRequest();
    if (this.state === 'discarding') return this.#discardBody();
    if (this.state === 'handling' && this.#parser.inBody) this.#readBody(this.exchange as Exchange);
    return false;
  }

  #readRequest(): boolean {
    if (this.output.congested) return this.#giveWay();
    const head = this.#parser.readHead();
    if (head === null) {
      if (this.inputEnded) {
        this.#parser.finish();
        this.close('close');
      } else if (this.state === 'idle' && this.#parser.inHead) {
        this.#enter('head');
      }
      return false;
    }
    const exchange = this.#newExchange(head);
    try {
      if (this.#parser.inBody) this.#readBody(exchange);
    } catch (error) {
      // A fault in the part of the body that is here already spares the handler the request.
      this.refuse(toError(error), head);
      return false;
    }
    this.#run(exchange);
    return true;
  }

  #newExchange(head: Http1RequestHead): Exchange {
    return new Exchange(head, new Http1Stream(head, this), this.copies);
  }

  #run(exchange: Exchange): void {
    this.exchange = exchange;
    this.state = 'handling';
    this.timing.requested();
    this.server.run(exchange);
  }

  /** A client that pipelines gets no more until it has taken these and others have had a turn. */
  #giveWay(): false {
    this.output.flush();
    if (!this.output.congested) setImmediate(() => this.#resume());
    return false;
  }

  #readBody(exchange: Exchange): void {
    const { body } = exchange;
    if (body.error) return;
    for (let piece = this.#parser.readBody(); piece; piece = this.#parser.readBody())
      body.push(piece);
    if (!this.#parser.inBody) {
      body.end(this.#parser.trailers);
    } else if (this.inputEnded) {
      this.#parser.finish();
    }
  }

  #discardBody(): boolean {
    while (this.#parser.readBody());
    if (!this.#parser.inBody) this.#enter('idle');
    else if (this.inputEnded) this.close('close');
    return this.state === 'idle';
  }

  demand(): void {
    if (this.state !== 'handling') return;
    this.timing.heard();
    this.#setPaused(false);
  }

  /** A socket that is not being read does not hear of a reset, but a write to it would. */
  checkForReset(): void {
    if (!this.#paused) return;
    // Node's TLS drops the error of an empty write.
    if (this.peer.secure && hasLostPeer(this.#socket as Socket)) this.destroy(connectionClosed());
    else this.output.writeNothing();
  }

  #setPaused(paused: boolean): void {
    if (paused === this.#paused) return;
    this.#paused = paused;
    if (paused) this.#socket.pause();
    else this.#socket.resume();
  }

  // Replying

  allowsAnother({ request, status, owesContinue }: Http1Stream): boolean {
    if (this.server.windingDown) return false;
    if (request.bodyLength === 0) return true;
    const { body, received } = this.exchange as Exchange;
    if (body.complete) return true;
    if (body.error || owesContinue) return false;
    return status < 400 || (status !== 413 && request.bodyLength - received <= DISCARD_LIMIT);
  }

  streamFinished({ keepAlive, needsReset, request }: Http1Stream): void {
    const now = this.server.finished(this.exchange as Exchange, this.timing.requestedAt);
    this.timing.served(now);
    // The next handler may never return. To a client that only reads, that is as if it had come
    // after that request. One that has changed something must hear of it first.
    this.#mayWait = rush.replied(now) && request.method === 'GET' && this.#mayWait !== false;
    if (this.state !== 'handling') return;
    this.exchange = undefined;
    if (keepAlive && !this.#error) {
      this.state = this.#parser.inBody ? 'discarding' : 'idle';
    } else if (needsReset) {
      this.close('reset');
    } else {
      const saidAll = !request.keepAlive && !this.#parser.inBody && this.#parser.buffered === 0;
      this.close(saidAll ? 'close' : 'linger');
    }
    this.#resume();
  }

  replyEnded(stream: Http1Stream, isUrgent: boolean): void {
    const { state, exchange } = this;
    if (state !== 'handling' || exchange?.stream !== stream) return;
    // A handler that has done nothing wrong may still want the rest of the request's body.
    if (isUrgent || !this.#parser.inBody) this.close(stream.needsReset ? 'reset' : 'linger');
  }

  outputDrained(): void {
    if (this.state === 'flushing') this.#end();
    else this.#resume();
  }

  /** The client broke the protocol or a limit. Whoever can still answer does, and then we close. */
  refuse(error: Error, head = this.#parser.partialHead): void {
    this.#error ??= error;
    if (this.state === 'handling') {
      this.exchange?.body.fail(error);
      return;
    }
    if (head && needsCORS(head, error)) {
      const exchange = this.#newExchange(head);
      exchange.refuse(error);
      this.#run(exchange);
      return;
    }
    if (this.state !== 'discarding') {
      const { status, text } = refusal(error, head?.method);
      this.server.refused(status, error, this.peer);
      this.output.latin1(text);
    }
    this.close('linger');
  }

  takeSocket(): Duplex {
    if (this.state !== 'handling') throw connectionClosed(this.#error);
    const rest = this.#parser.takeRest();
    this.#enter('upgraded');
    this.output.handOver();
    const socket = streamOf(this.#socket);
    afterEachRead(socket.removeAllListeners('data'), () => this.server.progressed());
    if (this.inputEnded) return Duplex.from({ readable: Readable.from([rest]), writable: socket });
    // Neither paused nor flowing, as node:http leaves it: the new owner's listener starts it.
    socket.pause().unshift(rest);
    // Reading ahead goes on, so that a reset is noticed even if the owner only writes.
    socket.read(0);
    return Object.assign(withUsualBackpressure(socket), { readableFlowing: null });
  }

  // Closing

  /** Closes once all that was written has left. */
  close(ending: Ending): void {
    this.#ending = ending;
    this.#enter('flushing');
    this.#setPaused(false);
    this.output.flush();
    if (!this.output.busy) this.#end();
  }

  #end(): void {
    if (this.#ending === 'reset') {
      reset(this.#socket);
    } else if (!this.peer.secure && (this.#ending === 'close' || this.inputEnded)) {
      this.destroy();
    } else {
      // Closing on unread input sends a reset, which could wipe the reply before it is read.
      this.#enter('lingering');
      this.#socket.end();
    }
  }

  destroy(error?: Error): void {
    this.#error ??= error;
    this.output.close();
    this.#socket.destroy();
    this.#closed();
  }

  #closed(): void {
    if (this.state === 'closed') return;
    if (this.state === 'handling') this.#error ??= connectionClosed();
    this.state = 'closed';
    this.output.close();
    this.exchange?.abandon(connectionClosed(this.#error));
    this.server.closed(this, this.copies.close(this.#error));
  }

  #enter(state: State): void {
    this.state = state;
    this.timing.entered();
  }
}

/** A browser shows a page the 413 only with the headers that a CORSHandler would add. */
function needsCORS({ fields }: Http1RequestHead, error: Error): boolean {
  return codeOf(error) === 'BEHTTP_BODY_TOO_LARGE' && findField(fields, 'origin') !== undefined;
}
