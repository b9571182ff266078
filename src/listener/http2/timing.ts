import { performance } from 'node:perf_hooks';
import { ProtocolError } from '../../wire/http2/protocol.ts';
import type { StreamState } from '../../wire/http2/streams.ts';
import { idleLimit, notReading, timedOut } from '../worker/timeouts.ts';
import { WriteWatch } from '../worker/write-watch.ts';
import type { Http2Connection } from './connection.ts';
import { Lag } from './lag.ts';

/** How long a client has to answer the first GOAWAY. What it sends later, it is told to send again. */
const ANSWER_WAIT = 5000;
const ANSWER_WAIT_WHEN_QUITTING = 1000;
/**
 * How long a refused body stands still, after its reply, before the client is told to stop (RFC 9113
 * §8.1). curl 7.88 loses a reply that arrives together with that reset.
 */
const DISCARD_WAIT = 500;
/** A client that has room for more of its body, and sends none, may be waiting for the reply's end. */
const END_WAIT = 1000;
/** How long requests wait while handlers whose streams are over take up all of `limits.streams`. */
const ROOM_WAIT = 5000;
const LINGER_SILENCE = 1000;
/** A slow reader's bytes per millisecond, and the longest that it is waited for. */
const SLOW_RATE = 10;
const LONGEST_DELIVERY = 30_000;

/** Measures how long something has been waited for, from one sweep to the next. */
class Wait {
  #since: number | undefined;
  #progress = 0;

  /** A change of `progress` starts the wait anew. */
  lasted(isWaiting: boolean, progress: number, now: number): number {
    if (!isWaiting || progress !== this.#progress) this.#since = undefined;
    this.#progress = progress;
    if (isWaiting) this.#since ??= now;
    return now - (this.#since ?? now);
  }
}

interface StreamWaits {
  forWindow?: WriteWatch | undefined;
  /** The uploads that the client's window update may be queued behind. */
  behindUploads?: Lag | undefined;
  /** The downloads that our window update or `100 Continue` may be queued behind. */
  behindDownloads?: Lag | undefined;
  readonly forBody: Wait;
  readonly forEnd: Wait;
}

/** A connection's timeouts. It has no timer: its server calls `check` a few times a second. */
export class Http2Timing {
  readonly #connection: Http2Connection;
  #forSocket: WriteWatch | undefined;
  readonly #forHead = new Wait();
  readonly #forAnswer = new Wait();
  readonly #forRoom = new Wait();
  #streams: WeakMap<StreamState, StreamWaits> | undefined;
  #checkedAt = performance.now();
  #activeAt = this.#checkedAt;
  #fresh = true;
  #sent = 0;
  #received = 0;
  /** When a sweep last found that DATA had arrived. */
  #receivedAt = -Infinity;
  /** This sweep's PING, which all its streams share. */
  #probe: number | undefined;
  /** When a slow client would have read all that the system has taken from us. */
  #deliveredAt = 0;
  #lingerFor = LINGER_SILENCE;

  constructor(connection: Http2Connection) {
    this.#connection = connection;
  }

  served(now: number): void {
    this.#activeAt = now;
    this.#fresh = false;
  }

  /** Bytes have arrived after the end. They buy no time for a client that is at fault. */
  heard(): void {
    if (!this.#connection.error) this.#activeAt = performance.now();
  }

  /** A client that is still reading sends window updates, which a closed socket answers by reset. */
  beganLingering(): void {
    this.#activeAt = performance.now();
    this.#noteSent(this.#activeAt);
    if (!this.#connection.error) this.#lingerFor += this.#deliveredAt - this.#activeAt;
  }

  check(now: number): void {
    const connection = this.#connection;
    const { output, peer, server, state, error } = connection;
    const patience = error ? LINGER_SILENCE : server.timeouts.write;
    this.#forSocket = output.busy
      ? (this.#forSocket ?? new WriteWatch(output, peer.localPort, now))
      : undefined;
    if (this.#forSocket?.hasStoodStill(patience, now)) {
      connection.destroy(notReading());
    } else if (state === 'lingering') {
      if (now - this.#activeAt > this.#lingerFor) connection.destroy();
    } else if (state === 'open') {
      this.#checkOpen(now);
    }
  }

  #checkOpen(now: number): void {
    const connection = this.#connection;
    const { endpoint, output, server, running } = connection;
    const { streams, guard, inHead } = endpoint;
    guard.elapse(Math.max(0, now - this.#checkedAt));
    this.#checkedAt = now;
    this.#noteSent(now);
    if (endpoint.received > this.#received) this.#receivedAt = now;
    this.#received = endpoint.received;
    this.#probe = undefined;
    for (const stream of streams.open.values()) this.#checkStream(stream, now);
    if (this.#forHead.lasted(inHead, streams.lastId, now) > server.timeouts.head) {
      const { message } = timedOut('head');
      connection.abort(new ProtocolError('ENHANCE_YOUR_CALM', message, 'BEHTTP_TIMEOUT'));
      return;
    }
    const crowded = this.#forRoom.lasted(connection.nextInLine !== 0, connection.nextInLine, now);
    if (crowded > Math.min(ROOM_WAIT, server.timeouts.head)) connection.turnAway();
    if (streams.open.size + running.size > 0 || output.busy || inHead) this.#activeAt = now;
    if (server.windingDown || now - this.#activeAt > idleLimit(server, this.#fresh)) {
      connection.goAway();
    }
    const unanswered = this.#forAnswer.lasted(endpoint.phase === 'warned' && !output.busy, 0, now);
    if (unanswered > (server.quitting ? ANSWER_WAIT_WHEN_QUITTING : ANSWER_WAIT)) endpoint.leave();
    if (endpoint.phase !== 'serving') connection.sendSoon();
  }

  #checkStream(stream: StreamState, now: number): void {
    this.#streams ??= new WeakMap();
    const waits = this.#streams.get(stream) ?? { forBody: new Wait(), forEnd: new Wait() };
    this.#streams.set(stream, waits);
    this.#checkReply(stream, waits, now);
    this.#checkBody(stream, waits, now);
  }

  #checkReply(stream: StreamState, waits: StreamWaits, now: number): void {
    const connection = this.#connection;
    const { sender, streams } = connection.endpoint;
    const { timeouts } = connection.server;
    const isHeld = stream.outbox.length > 0 && Math.min(stream.sendWindow, sender.window) <= 0;
    waits.forWindow = isHeld ? (waits.forWindow ?? this.#watchWindow(stream, now)) : undefined;
    const isOverdue = waits.forWindow?.hasStoodStill(timeouts.write, now);
    if (!isOverdue) waits.behindUploads = undefined;
    else if (now - this.#receivedAt < timeouts.write) {
      waits.behindUploads ??= this.#lag(() => connection.endpoint.received, now);
    }
    if (isOverdue && !waits.behindUploads?.lasts(timeouts.write, now)) {
      streams.reset(stream, 'CANCEL', notReading());
      connection.goAway();
    }
    const { holdsEnd, ending } = stream.outbox;
    // A window that opens starts the wait anew, as data does.
    const progress = 2 * stream.received + stream.receiveWindow;
    const patience = stream.receiveWindow > 0 ? END_WAIT : timeouts.body;
    if (waits.forEnd.lasted(holdsEnd && ending === 'whole', progress, now) > patience) {
      sender.releaseEnd(stream);
      connection.sendSoon();
    }
  }

  #checkBody(stream: StreamState, waits: StreamWaits, now: number): void {
    const { streams } = this.#connection.endpoint;
    const { timeouts, windingDown } = this.#connection.server;
    const isUnwanted = stream.discarding && !stream.sending;
    const isAwaited = stream.receiving && (isUnwanted || stream.events?.awaitsBody === true);
    const silence = waits.forBody.lasted(isAwaited, stream.received, now);
    if (isUnwanted) {
      const mayGoOn = stream.events?.succeeded && stream.receiveWindow > 0 && !windingDown;
      if (silence > (mayGoOn ? timeouts.body : DISCARD_WAIT)) streams.reset(stream, 'NO_ERROR');
    } else if (this.#ownSilence(waits, silence, now) > timeouts.body) {
      stream.discarding = true;
      stream.events?.bodyRefused(timedOut('body'));
    }
  }

  /** A client is not to blame for the time that our leave to send takes to reach it. */
  #ownSilence(waits: StreamWaits, silence: number, now: number): number {
    const { endpoint, server } = this.#connection;
    if (silence === 0) waits.behindDownloads = undefined;
    else if (endpoint.sender.sent > 0) {
      waits.behindDownloads ??= this.#lag(() => endpoint.sender.sent, now);
    }
    const lag = waits.behindDownloads;
    if (lag?.lasts(server.timeouts.write, now)) return 0;
    return lag?.caughtUpAt === undefined ? silence : now - lag.caughtUpAt;
  }

  #lag(traffic: () => number, now: number): Lag {
    this.#probe ??= this.#connection.endpoint.probe();
    return new Lag(this.#connection, this.#probe, traffic, now);
  }

  /** A window also stays shut while a slow client is still receiving what it had allowed. */
  #watchWindow(stream: StreamState, now: number): WriteWatch {
    const { endpoint, output, peer } = this.#connection;
    const writing = {
      remotePort: output.remotePort,
      // A stream that only waits for its turn is not to blame while the others move.
      get progress(): number {
        return stream.sendWindow > 0 ? endpoint.sender.sent : stream.sent;
      },
    };
    return new WriteWatch(writing, peer.localPort, now);
  }

  #noteSent(now: number): void {
    const { sent } = this.#connection.endpoint.sender;
    const reading = (sent - this.#sent) / SLOW_RATE;
    this.#sent = sent;
    this.#deliveredAt = Math.min(
      Math.max(this.#deliveredAt, now) + reading,
      now + LONGEST_DELIVERY,
    );
  }
}
