import { toError } from '../utils/errors.ts';
import { findField } from '../wire/fields.ts';
import type { RequestHead } from '../wire/message.ts';
import type { HTTPResponse } from './reply/response.ts';
import { findOrigin, type Origin } from './request/origin.ts';
import type { Logger, Peer, Server } from './server.ts';

// Random per thread, so that ids do not repeat across workers, restarts or replicas.
const ID_PREFIX = Math.floor(Math.random() * 2 ** 52).toString(36);
const FOREIGN_ID = /^[\w.:=+/-]{1,128}$/;
/** Anything can be thrown, undefined too. */
const NOTHING = Symbol('nothing');
let idCount = 0;

/** What only some requests need, made on first use and shared by all handlers of the request. */
export class RequestContext {
  onFinish: (() => void) | undefined;
  /** Hears that the handler has failed, for a connection that has left HTTP and cannot be cut. */
  onFailure: (() => void) | undefined;
  /** Hears what `signal` would, at a fraction of its cost. */
  onAbort: ((reason: Error) => void) | undefined;
  abortReason: Error | undefined;
  reported: unknown = NOTHING;
  /** Gives the head of the 200 that a 304 stands for, where the handler knows it. */
  unmodified: (() => HTTPResponse) | undefined;

  readonly #head: RequestHead;
  readonly #peer: Peer;
  readonly #server: Server;
  #afterwards: (() => unknown)[] | undefined;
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

  /** Returns the reason that stands, which is the first. */
  abort(reason: Error): Error {
    this.abortReason ??= reason;
    this.#controller?.abort(this.abortReason);
    this.onAbort?.(this.abortReason);
    return this.abortReason;
  }

  /** Runs `work` when the exchange has finished. Nothing waits for it but a quit. */
  afterwards(work: () => unknown, hasFinished: boolean): void {
    if (hasFinished) this.#start(work);
    else if (!this.#afterwards?.push(work)) this.#afterwards = [work];
  }

  finish(): void {
    this.onFinish?.();
    for (const work of this.#afterwards ?? []) this.#start(work);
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

  #start(work: () => unknown): void {
    const report = (error: unknown): void =>
      this.log.error({ err: toError(error) }, 'Work after a reply failed');
    // The reply leaves at the end of this turn, and should not wait for the work's first steps.
    const replyLeft = new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
    this.#server.waitFor(replyLeft.then(() => work()).catch(report));
  }
}
