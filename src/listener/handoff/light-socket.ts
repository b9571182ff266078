import { Socket } from 'node:net';
import { ignore } from '../../utils/errors.ts';
import {
  adopt,
  bindings,
  END_OF_FILE,
  type Handle,
  landed,
  landingBuffer,
  lastRead,
  lastWriteIsPending,
  type NativeRequest,
  peerOf,
  systemError,
} from './natives.ts';
import type { Transport, WriteCallback } from './transport.ts';

type OwnedHandle = Handle & { light: LightSocket };

/** A write that the system has not taken whole. `data` keeps its bytes from being collected. */
interface PendingWrite extends NativeRequest {
  data: unknown;
  callbacks: WriteCallback[];
}

/** A write that completes at once leaves its request untouched, so one serves them all. */
let spareRequest: NativeRequest | undefined;

/**
 * A Transport straight on a native handle. A net.Socket would be most of what a short connection
 * costs in time, and an idle one in memory.
 */
export class LightSocket implements Transport {
  readonly remoteAddress: string | undefined;
  readonly remotePort: number | undefined;
  writableLength = 0;

  /** Undefined once it is closed, or belongs to `#stream`. */
  #handle: Handle | undefined;
  #stream: Socket | undefined;
  #onData: (bytes: Buffer) => void = ignore;
  #onEnd: () => void = ignore;
  #onError: (error: Error) => void = ignore;
  #onClose: () => void = ignore;
  #input: 'unread' | 'flowing' | 'paused' | 'ended' = 'unread';
  #output: 'open' | 'ending' | 'ended' = 'open';
  /** Each piece, followed by its encoding. */
  #corked: (string | Uint8Array)[] | undefined;
  #corkedCallbacks: WriteCallback[] | undefined;
  #latest: PendingWrite | undefined;

  constructor(handle: Handle) {
    const { address, port } = peerOf(handle);
    this.remoteAddress = address;
    this.remotePort = port;
    this.#handle = handle;
  }

  get destroyed(): boolean {
    return this.#stream?.destroyed ?? this.#handle === undefined;
  }

  on(event: 'data' | 'end' | 'error' | 'close', listener: (value: never) => void): this {
    if (event === 'data') this.#onData = listener as (bytes: Buffer) => void;
    else if (event === 'error') this.#onError = listener as (error: Error) => void;
    else if (event === 'end') this.#onEnd = listener as () => void;
    else this.#onClose = listener as () => void;
    return this;
  }

  /** `build` may make a socket of its own kind on the handle. */
  toStream(build: (handle: Handle) => Socket = adopt): Socket {
    if (this.#stream) return this.#stream;
    this.pause();
    const handle = this.#handle;
    const stream = handle ? build(handle) : new Socket().destroy();
    this.#handle = undefined;
    this.#stream = stream.on('error', this.#onError).on('close', this.#onClose);
    if (this.#input !== 'ended') return stream.on('end', this.#onEnd);
    stream.push(null);
    return stream.resume();
  }

  // Reading

  resume(): void {
    const handle = this.#handle;
    if (!handle || this.#input === 'flowing' || this.#input === 'ended') return;
    if (this.#input === 'unread') {
      (handle as OwnedHandle).light = this;
      handle.onread = LightSocket.#read;
      handle.useUserBuffer(landingBuffer());
    }
    this.#input = 'flowing';
    this.#check(handle.readStart(), 'read');
  }

  pause(): void {
    if (this.#input !== 'flowing') return;
    this.#input = 'paused';
    this.#handle?.readStop();
  }

  static #read(this: OwnedHandle): void {
    const socket = this.light;
    const length = lastRead();
    if (length > 0) socket.#onData(landed(length));
    else if (length === END_OF_FILE) socket.#inputEnded();
    else socket.#check(length, 'read');
  }

  #inputEnded(): void {
    this.#input = 'ended';
    this.#onEnd();
    if (this.#output === 'ended') this.destroy();
  }

  // Writing

  write(data: string | Uint8Array, encoding: 'latin1', done?: WriteCallback): void {
    this.writableLength += data.length;
    if (this.#corked) {
      this.#corked.push(data, encoding);
      if (done) this.#corkedCallbacks = [...(this.#corkedCallbacks ?? []), done];
    } else {
      // Even an empty write finds a reset, but one that is under way will find it anyway.
      if (data.length > 0 || !this.#latest) this.#send(data, data.length);
      if (done) this.#afterWrites(done);
    }
  }

  cork(): void {
    this.#corked ??= [];
  }

  uncork(): void {
    const [pieces = [], callbacks = []] = [this.#corked, this.#corkedCallbacks];
    this.#corked = this.#corkedCallbacks = undefined;
    let length = 0;
    for (let at = 0; at < pieces.length; at += 2) length += (pieces[at] as string).length;
    if (length > 0) this.#send(pieces, length);
    for (const done of callbacks) this.#afterWrites(done);
  }

  /** What fails stays in `writableLength`: it never left. */
  #send(data: string | Uint8Array | unknown[], length: number): void {
    const handle = this.#handle;
    if (!handle) return;
    const request = spareRequest ?? new (bindings().WriteWrap)();
    spareRequest = undefined;
    let status: number;
    if (typeof data === 'string') status = handle.writeLatin1String(request, data);
    else if (Array.isArray(data)) status = handle.writev(request, data, false);
    else status = handle.writeBuffer(request, data);

    if (status !== 0) {
      this.#check(status, 'write');
    } else if (lastWriteIsPending()) {
      this.#await(Object.assign(request, { data, callbacks: [] }), length);
    } else {
      this.writableLength -= length;
      spareRequest = request;
    }
  }

  #await(write: PendingWrite, length: number): void {
    this.#latest = write;
    write.oncomplete = (status) => {
      if (this.#latest === write) this.#latest = undefined;
      if (status === 0) this.writableLength -= length;
      else this.#check(status, 'write');
      for (const done of write.callbacks) done(status === 0 ? null : systemError(status, 'write'));
    };
  }

  #afterWrites(done: WriteCallback): void {
    if (this.destroyed) process.nextTick(done, systemError(END_OF_FILE, 'write'));
    else if (this.#latest) this.#latest.callbacks.push(done);
    else process.nextTick(done);
  }

  // Closing

  end(): void {
    if (!this.#handle || this.#output !== 'open') return;
    this.uncork();
    this.#output = 'ending';
    const request = new (bindings().ShutdownWrap)();
    // If it fails, the peer has gone, and reading will say so.
    request.oncomplete = () => {
      this.#output = 'ended';
      if (this.#input === 'ended') this.destroy();
    };
    if (this.#handle?.shutdown(request) !== 0) request.oncomplete(0);
  }

  resetAndDestroy(): void {
    // libuv refuses a reset while a shutdown is under way, and Node would then never close it.
    if (this.#output !== 'ending') this.#handle?.reset?.();
    this.destroy();
  }

  destroy(error?: Error): void {
    this.#stream?.destroy(error);
    if (!this.#handle) return;
    this.#handle.close();
    this.#handle = undefined;
    process.nextTick(LightSocket.#announceClose, this, error);
  }

  static #announceClose(socket: LightSocket, error: Error | undefined): void {
    if (error) socket.#onError(error);
    socket.#onClose();
  }

  #check(status: number, syscall: string): void {
    if (status !== 0 && !this.destroyed) this.destroy(systemError(status, syscall));
  }
}
