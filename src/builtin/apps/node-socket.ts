import type { Server, ServerResponse } from 'node:http';
import { type AddressInfo, isIPv6, Socket, type SocketConstructorOpts } from 'node:net';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { ignore } from '../../utils/errors.ts';
import { startTimer } from '../../utils/turn.ts';

export type Done = (error?: Error | null) => void;

/** One call of `write`. A string stays one, since most replies can be sent without encoding it. */
export interface Written {
  chunk: string | Buffer;
  encoding: BufferEncoding;
}

/** The request that a socket is serving. */
export interface SocketUser {
  write(writes: Written[], done: Done): void;
  closed(error: Error | undefined): void;
  threw(error: unknown): void;
}

/**
 * What an app knows as `req.socket`. behttp keeps the real one, so this has no handle: it tells who
 * the client is, and takes what ServerResponse writes.
 */
export class AppSocket extends Socket {
  override remoteAddress = '';
  override remotePort = 0;
  override localPort = 0;
  override bytesRead = 0;
  override bytesWritten = 0;
  override pending = false;
  override timeout = 0;
  encrypted: true | undefined;
  user: SocketUser | undefined;
  /** The app has been given the real socket. */
  upgraded = false;
  declare server?: Server;
  /** The response under way, as node:http's server notes it. */
  _httpMessage: ServerResponse | null = null;

  #timer: NodeJS.Timeout | undefined;

  static {
    // An accessor, where the types of node:net declare a field.
    Object.defineProperty(AppSocket.prototype, 'remoteFamily', {
      get(this: AppSocket) {
        return isIPv6(this.remoteAddress) ? 'IPv6' : 'IPv4';
      },
    });
  }

  constructor(highWaterMark?: number) {
    super({ allowHalfOpen: true, highWaterMark } as SocketConstructorOpts);
    this.on('error', ignore);
  }

  /** A proxy's connection carries the requests of many clients, so this is said anew for each. */
  identify(request: HTTPRequest): this {
    const { peer } = request;
    // Without a proxy, there is no need to work out the request's origin.
    const isDirect = !request.exchange.server.trusts(peer.remoteAddress);
    this.remoteAddress = isDirect ? peer.remoteAddress : request.remoteHost;
    this.remotePort = peer.remotePort;
    this.localPort = peer.localPort;
    this.encrypted = (isDirect ? peer.secure : request.scheme === 'https') || undefined;
    return this;
  }

  override address(): Partial<AddressInfo> {
    return { port: this.localPort };
  }

  /** It runs only during a response. How long a connection may idle is the listener's to say. */
  override setTimeout(timeout: number, callback?: () => void): this {
    this.timeout = timeout;
    if (callback && timeout === 0) this.off('timeout', callback);
    else if (callback) this.once('timeout', callback);
    this.restartTimer();
    return this;
  }

  restartTimer(): void {
    if (this.#timer) clearTimeout(this.#timer);
    const runs = this.timeout > 0 && this._httpMessage && !this.destroyed;
    this.#timer = runs ? startTimer(this.timeout, () => this.emit('timeout'))?.unref() : undefined;
  }

  /** Bytes have moved, so the timeout starts again. */
  touch(): void {
    this.#timer?.refresh();
  }

  // Without a handle, a Socket would put these three off until it has connected.
  override ref(): this {
    return this;
  }

  override unref(): this {
    return this;
  }

  override resetAndDestroy(): this {
    return this.destroy();
  }

  override destroySoon(): void {
    this.end();
  }

  override _read(): void {}

  override _write(chunk: string | Buffer, encoding: BufferEncoding, done: Done): void {
    this._writev([{ chunk, encoding }], done);
  }

  override _writev(writes: Written[], done: Done): void {
    this.touch();
    if (this.user) this.user.write(writes, done);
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
    process.nextTick(() => this.emit('close', Boolean(error)));
  }
}
