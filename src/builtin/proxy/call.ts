import type { Socket } from 'node:net';
import type { DataIO } from '../../utils/data-io.ts';
import { Inbox, type Supplier } from '../../utils/inbox.ts';
import { malformed } from '../../wire/faults.ts';
import { type Fields, findField, listMembers } from '../../wire/fields.ts';
import type { ResponseHead } from '../../wire/http1/response-parser.ts';
import type { UpstreamConnection } from './connection.ts';
import { carriesHTTP } from './request-head.ts';
import { Upload } from './upload.ts';

/** A request as it goes to any upstream, and who hears of its interim replies. */
export interface Outbound {
  readonly method: string;
  readonly body: DataIO | undefined;
  /** Negative if it is not known. */
  readonly bodyLength: number;
  readonly expectsContinue: boolean;
  readonly upgrades: boolean;
  /** Asked for when the body has ended. */
  trailers(): Fields;
  interim(head: ResponseHead): void;
}

/** Each one restarts the timeout, so there must be an end to them. */
const MAX_INTERIM = 1000;

/** One request to one upstream, and its reply. */
export class UpstreamCall implements Supplier {
  /** Settles at the final head. By then `body` holds all that came with it. */
  readonly answered: Promise<ResponseHead>;
  /** After a 101, the bytes of the new protocol. */
  readonly body: Inbox = new Inbox(this);
  readonly connection: UpstreamConnection;
  head: ResponseHead | undefined;
  trailers: Fields | undefined;
  upload: Upload | undefined;
  /** Whether any byte of a reply has come. */
  heard = false;

  readonly #outbound: Outbound;
  readonly #text: string;
  #resolve!: (head: ResponseHead) => void;
  #reject!: (error: Error) => void;
  #interim = 0;
  #halfClosed = false;
  /** The connection is no longer this call's, and may be serving another client. */
  #released = false;

  constructor(outbound: Outbound, headText: string, connection: UpstreamConnection) {
    this.#outbound = outbound;
    this.#text = headText;
    this.connection = connection;
    this.answered = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    connection.send(this);
  }

  get method(): string {
    return this.#outbound.method;
  }

  get switched(): boolean {
    return this.head?.status === 101;
  }

  /** An early 2xx accepts a body that is still on its way. */
  get awaitsUpload(): boolean {
    return this.upload?.state === 'sending' && (this.head?.status ?? 0) < 300;
  }

  get leavesItClean(): boolean {
    const sentAll = this.upload === undefined || this.upload.state === 'finished';
    return sentAll && this.head?.keepAlive === true;
  }

  /** What silence says of the upstream. Nothing, if it is the client that is slow. */
  get stall(): string | undefined {
    const { head, body, upload } = this;
    if (head && !body.complete && !body.starved) return undefined;
    if (this.switched) return this.#halfClosed ? 'sent no more' : undefined;
    if (upload?.state === 'held' || upload?.state === 'sending') {
      return upload.blocked ? 'took no more of the body' : undefined;
    }
    return head ? 'sent no more of the body' : 'sent no reply';
  }

  writeTo(socket: Socket): void {
    socket.write(this.#text, 'latin1');
    if (this.#outbound.body) this.upload = new Upload(this.#outbound, socket, this.connection);
  }

  receive(head: ResponseHead): void {
    const { status } = head;
    if (status === 101) {
      this.#checkSwitch(head);
    } else if (status < 200) {
      if (++this.#interim > MAX_INTERIM) throw malformed(`It follows ${MAX_INTERIM} 1xx replies.`);
      if (status === 100) this.upload?.start();
      else this.#outbound.interim(head);
      return;
    }
    this.head = head;
    // An upstream that accepts without a 100 still wants the body. One that refuses does not.
    if (status < 300) this.upload?.start();
    else if (this.upload?.state === 'held') this.upload.stop();
    this.#resolve(head);
  }

  end(trailers: Fields | undefined): void {
    this.trailers = trailers;
    this.body.end();
  }

  demand(): void {
    if (!this.#released) this.connection.demand();
  }

  /** A tunnel's client has no more. It may want an answer, or be gone, so silence is timed again. */
  halfClose(): void {
    if (this.#released) return;
    this.#halfClosed = true;
    this.connection.socket?.end();
    this.connection.moved();
  }

  /** Gives it up, for a reason that is not the upstream's. */
  abort(reason?: Error): void {
    if (!this.#released) this.connection.close(reason);
  }

  fail(error: Error): void {
    this.#reject(error);
    this.body.fail(error);
    this.release();
  }

  release(): void {
    this.#released = true;
    this.upload?.stop();
  }

  #checkSwitch({ fields }: ResponseHead): void {
    const protocols = listMembers(findField(fields, 'upgrade'));
    if (this.#outbound.upgrades && !protocols.some(carriesHTTP)) return;
    throw malformed('It switches protocols unasked.');
  }
}
