import type { Duplex } from 'node:stream';
import { LONGEST_DELAY } from '../../utils/turn.ts';
import type { Fields } from '../../wire/fields.ts';
import type { ResponseHead } from '../../wire/http1/response-parser.ts';
import type { Activity, Task } from '../activity.ts';
import { aborted } from '../failures.ts';
import { ArrivingBody, type Sender } from '../request/bodies.ts';
import { isIdempotent, type Outgoing } from '../request/message.ts';
import { type HTTPClientResponse, responseTo } from '../request/response.ts';
import type { Settings } from '../settings.ts';
import { Upload, type UploadEvents } from './upload.ts';

/** Who has an exchange: a pool while it waits, then a connection. */
export interface Carrier {
  /** It has failed for a reason of its own. */
  drop(exchange: Exchange): void;
  /** Its reader wants more. */
  demand?(): void;
}

/** A body up to this size goes out in one write with its head. */
const INLINE_BYTES = 64 * 1024;
const CONTINUE_WAIT = 1000;

/** One request and its reply. */
export class Exchange implements Task, Sender {
  readonly outgoing: Outgoing;
  readonly settings: Settings;
  readonly activity: Activity;
  /** Settles when the reply's head has come. */
  readonly response: Promise<HTTPClientResponse>;
  readonly body = new ArrivingBody(this);
  carrier: Carrier | undefined;
  upload: Upload | undefined;
  head: ResponseHead | undefined;
  /** Whether any byte of a reply has come. */
  heard = false;
  failed = false;
  /** It met a dead connection, so it gets a new one and no company. */
  needsNewConnection = false;
  queuedAt = 0;

  #resolve!: (response: HTTPClientResponse) => void;
  #reject!: (error: Error) => void;
  #received = 0;

  constructor(outgoing: Outgoing, settings: Settings, activity: Activity) {
    this.outgoing = outgoing;
    this.settings = settings;
    this.activity = activity;
    this.response = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    activity.add(this);
  }

  get canPipeline(): boolean {
    const { method, upgrades, closes } = this.outgoing;
    return (
      isIdempotent(method) && this.#isInline && !upgrades && !closes && !this.needsNewConnection
    );
  }

  get uploading(): boolean {
    return this.upload?.state === 'held' || this.upload?.state === 'sending';
  }

  /** What silence says of the server. Nothing, if it is our own reader or source that is slow. */
  get stall(): string | undefined {
    if (this.head && !this.body.complete && !this.body.starved) return undefined;
    if (this.uploading) return this.upload?.blocked ? 'took no more of the body' : undefined;
    return this.head ? 'sent no more of the body' : 'sent no reply';
  }

  get #isInline(): boolean {
    const { payload, expectsContinue } = this.outgoing;
    if (payload === undefined) return true;
    return !expectsContinue && payload.bytes !== undefined && payload.bytes.length <= INLINE_BYTES;
  }

  writeTo(socket: Duplex, events: UploadEvents): void {
    const { head, payload, expectsContinue } = this.outgoing;
    this.activity.bytesWritten += head.length;
    if (payload === undefined) {
      socket.write(head, 'latin1');
    } else if (this.#isInline) {
      this.#writeWhole(socket, head, payload.bytes as Buffer);
    } else {
      this.upload = new Upload(socket, this.outgoing, this.activity, events);
      socket.write(head, 'latin1');
      const { expectContinue } = this.settings.options;
      const wait = typeof expectContinue === 'number' ? expectContinue : CONTINUE_WAIT;
      if (expectsContinue)
        this.upload.startAfter(Math.min(wait, this.settings.timeout, LONGEST_DELAY));
      else this.upload.start();
    }
  }

  onInterim(head: ResponseHead): void {
    if (head.status === 100) this.upload?.start();
    const { onInterim } = this.settings.options;
    if (onInterim) this.activity.guard(() => onInterim(responseTo(head)));
  }

  /** `socket` is given when the reply takes the connection out of HTTP. */
  onHead(head: ResponseHead, socket?: Duplex): void {
    this.head = head;
    // A server that accepts without a 100 still wants the body. One that refuses does not.
    if (head.status < 300) this.upload?.start();
    else if (this.upload?.state === 'held') this.upload.stop();
    const response = responseTo(head, this.body);
    response.socket = socket;
    this.#resolve(response);
  }

  onBody(piece: Buffer): void {
    const { bodyLength } = this.head as ResponseHead;
    this.#received += piece.length;
    this.activity.bodyRead += piece.length;
    this.body.push(piece);
    this.activity.progress('download', this.#received, bodyLength < 0 ? undefined : bodyLength);
  }

  onEnd(trailers?: Fields): void {
    if (this.failed) return;
    this.body.trailers = trailers;
    this.body.end();
  }

  /** Its carrier is done with it. */
  release(): void {
    this.carrier = undefined;
    this.upload?.stop();
    this.activity.remove(this);
  }

  fail(error: Error): void {
    if (this.failed) return;
    this.activity.note(error);
    this.#end(error);
  }

  abort(error: Error): void {
    const { carrier } = this;
    this.fail(error);
    carrier?.drop(this);
  }

  abandon(): void {
    const { carrier } = this;
    if (carrier === undefined) return;
    this.#end(aborted('closing its body'));
    carrier.drop(this);
  }

  demand(): void {
    this.carrier?.demand?.();
  }

  #end(error: Error): void {
    this.failed = true;
    this.#reject(error);
    this.body.fail(error);
    this.release();
  }

  #writeWhole(socket: Duplex, head: string, bytes: Buffer): void {
    socket.cork();
    socket.write(head, 'latin1');
    socket.write(bytes);
    socket.uncork();
    this.activity.bytesWritten += bytes.length;
    this.activity.bodyWritten += bytes.length;
    this.activity.progress('upload', bytes.length, bytes.length);
  }
}
