import { HandlerCopies } from '../../handler/copies.ts';
import type { ThreadServer } from '../worker/thread-server.ts';

/** A connection's handler copies. Each serves one request at a time, as it would in HTTP/1.1. */
export class CopyPool {
  readonly #server: ThreadServer;
  readonly #remoteHost: string;
  readonly #all = new Set<HandlerCopies>();
  /** The last is used first, so requests that come one by one meet the same copy. */
  readonly #idle: HandlerCopies[] = [];

  constructor(server: ThreadServer, remoteHost: string) {
    this.#server = server;
    this.#remoteHost = remoteHost;
    this.#idle.push(this.#open());
  }

  take(): HandlerCopies {
    return this.#idle.pop() ?? this.#open();
  }

  giveBack(copies: HandlerCopies): void {
    if (this.#all.has(copies)) this.#idle.push(copies);
  }

  /**
   * Closes a copy that is in use, where HTTP/1.1 would have closed its connection. Handlers count on
   * that to end their subscriptions, and to never meet the state that a failed request has left.
   */
  retire(copies: HandlerCopies, error: Error | undefined): void {
    if (!this.#all.delete(copies)) return;
    const hooks = copies.close(error);
    if (hooks) this.#server.waitFor(hooks);
  }

  close(error: Error | undefined): void {
    for (const copies of this.#all) this.retire(copies, error);
  }

  #open(): HandlerCopies {
    const copies = new HandlerCopies(this.#server, this.#server.template, this.#remoteHost);
    this.#all.add(copies);
    return copies;
  }
}
