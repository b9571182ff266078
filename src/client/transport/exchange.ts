import type { Duplex } from 'node:stream';
import { LONGEST_DELAY } from '../../utils/turn.ts';
import type { Fields } from '../../wire/fields.ts';
import type { ResponseHead } from '../../wire/http1/response-parser.ts';
import type { WireLimits } from '../../wire/message.ts';
import { aborted } from '../failures.ts';
import { ArrivingBody, type BodySupplier } from '../request/bodies.ts';
import { isIdempotent, type Outgoing } from '../request/message.ts';
import { type HTTPClientResponse, responseTo } from '../request/response.ts';
import type { Task, Transfer } from '../request/transfer.ts';
import { Upload, type UploadEvents } from './upload.ts';

/** The part of a request's settings that bears on one exchange. */
export interface ExchangeSettings {
  readonly timeout: number;
  readonly limits: WireLimits;
  readonly omitsHost?: boolean;
  /** Nothing will decode the reply's body. */
  readonly isRaw?: boolean;
  readonly options: {
    readonly expectContinue?: boolean | number;
    readonly priority?: number;
    readonly onInterim?: (response: HTTPClientResponse) => void;
  };
}

/** Who has an exchange: a pool while it waits, then a connection. */
export interface ExchangeOwner {
  /** It has failed for a reason of its own. */
  drop(exchange: Exchange): void;
  /** Its reader wants more. */
  demand?(): void;
}

/** A body up to this size goes out in one write with its head. */
const INLINE_BYTES = 64 * 1024;
const CONTINUE_WAIT = 1000;

/** One request and its reply. */
export class Exchange implements Task, BodySupplier {
  readonly outgoing: Outgoing;
  readonly settings: ExchangeSettings;
  readonly transfer: Transfer;
  /** Settles when the reply's head has come. */
  readonly response: Promise<HTTPClientResponse>;
  readonly body = new ArrivingBody(this);
  owner: ExchangeOwner | undefined;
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

  constructor(outgoing: Outgoing, settings: ExchangeSettings, transfer: Transfer) {
    this.outgoing = outgoing;
    this.settings = settings;
    this.transfer = transfer;
    this.response = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    transfer.add(this);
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
    this.transfer.bytesWritten += head.length;
    if (payload === undefined) {
      socket.write(head, 'latin1');
    } else if (this.#isInline) {
      this.#writeWhole(socket, head, payload.bytes as Buffer);
    } else {
      this.upload = new Upload(socket, this.outgoing, this.transfer, events);
      this.transfer.uploaded = this.upload.done;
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
    if (onInterim) this.transfer.guard(() => onInterim(responseTo(head)));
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
    this.transfer.bodyRead += piece.length;
    this.body.push(piece);
    this.transfer.progress('download', this.#received, bodyLength < 0 ? undefined : bodyLength);
  }

  onEnd(trailers?: Fields): void {
    if (this.failed) return;
    this.body.trailers = trailers;
    this.body.end();
  }

  /** Its owner is done with it. */
  release(): void {
    this.owner = undefined;
    this.upload?.stop();
    this.transfer.remove(this);
  }

  fail(error: Error): void {
    if (this.failed) return;
    this.transfer.note(error);
    this.#end(error);
  }

  abort(error: Error): void {
    const { owner } = this;
    this.fail(error);
    owner?.drop(this);
  }

  abandon(): void {
    const { owner } = this;
    if (owner === undefined) return;
    this.#end(aborted('closing its body'));
    owner.drop(this);
  }

  demand(): void {
    this.owner?.demand?.();
  }

  #end(error: Error): void {
    this.failed = true;
    this.#reject(error);
    this.body.fail(error);
    this.upload?.stop(error);
    this.release();
  }

  #writeWhole(socket: Duplex, head: string, bytes: Buffer): void {
    socket.cork();
    socket.write(head, 'latin1');
    socket.write(bytes);
    socket.uncork();
    this.transfer.bytesWritten += bytes.length;
    this.transfer.bodyWritten += bytes.length;
    this.transfer.progress('upload', bytes.length, bytes.length);
  }
}
