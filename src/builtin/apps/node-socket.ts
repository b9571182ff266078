import { type AddressInfo, isIPv6 } from 'node:net';
import { Duplex } from 'node:stream';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { ignore } from '../../utils/errors.ts';
import { startTimer } from '../../utils/turn.ts';

export type Done = (error?: Error | null) => void;

/** The request that a socket is serving. */
export interface SocketUser {
  write(pieces: Buffer[], done: Done): void;
  drained(): void;
  timedOut(): void;
  closed(error: Error | undefined): void;
}

/**
 * What an app knows as `req.socket`. behttp keeps the real one, so this tells who the client is,
 * and takes what ServerResponse writes.
 */
export class AppSocket extends Duplex {
  remoteAddress = '';
  remotePort = 0;
  localPort = 0;
  encrypted: true | undefined;
  timeout = 0;
  user: SocketUser | undefined;

  #timer: NodeJS.Timeout | undefined;

  constructor() {
    super();
    this.on('error', ignore).on('drain', () => this.user?.drained());
  }

  get remoteFamily(): string {
    return isIPv6(this.remoteAddress) ? 'IPv6' : 'IPv4';
  }

  /** A proxy's connection carries the requests of many clients, so this is said anew for each. */
  identify({ remoteHost, scheme, peer }: HTTPRequest): this {
    this.remoteAddress = remoteHost;
    this.remotePort = peer.remotePort;
    this.localPort = peer.localPort;
    this.encrypted = scheme === 'https' || undefined;
    return this;
  }

  address(): Partial<AddressInfo> {
    return { port: this.localPort };
  }

  setTimeout(timeout: number, callback?: () => void): this {
    clearTimeout(this.#timer);
    this.timeout = timeout;
    this.#timer = timeout > 0 ? startTimer(timeout, () => this.#timedOut())?.unref() : undefined;
    if (callback) this.once('timeout', callback);
    return this;
  }

  /** Bytes have moved, so the timeout starts again. */
  touch(): void {
    this.#timer?.refresh();
  }

  // Apps call these four to tune a socket. The real one is the listener's to set up.
  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }

  ref(): this {
    return this;
  }

  unref(): this {
    return this;
  }

  destroySoon(): void {
    this.end();
  }

  override _read(): void {}

  override _writev(writes: { chunk: Buffer }[], done: Done): void {
    const pieces = writes.map(({ chunk }) => chunk);
    this.touch();
    if (this.user) this.user.write(pieces, done);
    else done();
  }

  override _final(done: Done): void {
    done();
    // A response that was ended just before this has yet to say that it has finished.
    setImmediate(() => this.destroy());
  }

  override _destroy(error: Error | null, done: Done): void {
    clearTimeout(this.#timer);
    this.user?.closed(error ?? undefined);
    done(error);
  }

  #timedOut(): void {
    this.user?.timedOut();
    this.emit('timeout');
  }
}
