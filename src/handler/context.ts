import type { DataIO } from '../utils/data-io.ts';
import { findField } from '../wire/fields.ts';
import type { RequestHead } from '../wire/message.ts';
import type { PostReader } from './forms/post-reader.ts';
import type { HTTPResponse } from './reply/response.ts';
import { findOrigin, type Origin } from './request/origin.ts';
import type { Logger, Peer, Server } from './server.ts';

export type ReplyFilter = (response: HTTPResponse) => void;

// Random per thread, so that ids do not repeat across workers, restarts or replicas.
const ID_PREFIX = Math.floor(Math.random() * 2 ** 52).toString(36);
const FOREIGN_ID = /^[\w.:=+/-]{1,128}$/;
/** Anything can be thrown, undefined too. */
const NOTHING = Symbol('nothing');
let idCount = 0;

/** What only some requests need, made on first use and shared by all handlers of the request. */
export class RequestContext {
  /** Run from last to first, so that an outer handler has the last word. */
  filters: ReplyFilter[] = [];
  /** What BeginReply returned, if filters stand between it and the connection. */
  pipe: DataIO | undefined;
  /** Stops copying a stream into the reply. */
  stopPump: ((reason: Error) => void) | undefined;
  onFinish: (() => void) | undefined;
  /** Hears what `signal` would, at a fraction of its cost. */
  onAbort: ((reason: Error) => void) | undefined;
  abortReason: Error | undefined;
  reported: unknown = NOTHING;
  bytes: Promise<Buffer> | undefined;
  form: Promise<FormData> | undefined;
  postReader: PostReader | undefined;
  rawIO: DataIO | undefined;

  readonly #head: RequestHead;
  readonly #peer: Peer;
  readonly #server: Server;
  #onQuit: (() => void) | undefined;
  #controller: AbortController | undefined;
  #origin: Origin | undefined;
  #id: string | undefined;
  #log: Logger | undefined;

  constructor(head: RequestHead, peer: Peer, server: Server) {
    this.#head = head;
    this.#peer = peer;
    this.#server = server;
  }

  get origin(): Origin {
    this.#origin ??= findOrigin(this.#head, this.#peer, this.#server);
    return this.#origin;
  }

  get id(): string {
    if (this.#id !== undefined) return this.#id;
    const given =
      this.#server.trusts(this.#peer.remoteAddress) && findField(this.#head.fields, 'x-request-id');
    this.#id = given && FOREIGN_ID.test(given) ? given : `${ID_PREFIX}-${++idCount}`;
    return this.#id;
  }

  get log(): Logger {
    const { method, target } = this.#head;
    this.#log ??= this.#server.log.child({ requestId: this.id, method, target });
    return this.#log;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.abortReason) this.#controller.abort(this.abortReason);
    return this.#controller.signal;
  }

  abort(reason: Error): void {
    this.abortReason ??= reason;
    this.#controller?.abort(this.abortReason);
    this.onAbort?.(this.abortReason);
  }

  /** Whether `thrown` is only the echo of the abort. */
  explains(thrown: unknown): boolean {
    if (this.abortReason === undefined || !(thrown instanceof Error)) return false;
    const { code } = thrown as { code?: unknown };
    if (code === 'BEHTTP_CONNECTION_CLOSED' || thrown.name === 'AbortError') return true;
    return thrown === this.abortReason || thrown.cause === this.abortReason;
  }

  /** Names the way to end a reply or connection that would never end by itself. */
  endOnQuit(end: () => void): void {
    this.#onQuit = end;
    // The handler gets the rest of this turn to set itself up.
    if (this.#server.quitting) setImmediate(() => this.quit());
  }

  quit(): void {
    const end = this.#onQuit;
    this.#onQuit = undefined;
    end?.();
  }
}
