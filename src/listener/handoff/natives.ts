// The native handles under Node's sockets. None of this is public in Node, so choose.ts tries it on
// a real connection first, and falls back on ways that need less of it, or none.
import { Buffer } from 'node:buffer';
import { type Server, Socket, type SocketConstructorOpts } from 'node:net';
import { Duplex } from 'node:stream';
import { getSystemErrorName } from 'node:util';

export interface NativeRequest {
  oncomplete?(status: number): void;
}

/** A TCP or Unix socket. Methods return 0, or a negative error number. */
export interface Handle {
  readonly fd: number;
  onread?: () => void;
  useUserBuffer(buffer: Uint8Array): void;
  readStart(): number;
  readStop(): number;
  writeLatin1String(request: NativeRequest, text: string): number;
  writeBuffer(request: NativeRequest, bytes: Uint8Array): number;
  /** `pieces` holds each piece, followed by its encoding. */
  writev(request: NativeRequest, pieces: unknown[], allBuffers: false): number;
  shutdown(request: NativeRequest): number;
  close(): void;
  // Only TCP has these.
  reset?(): number;
  setNoDelay?(on: boolean): number;
  getpeername?(into: object): number;
}

/** A Unix socket that can carry descriptors. */
export interface IPCPipe extends Handle {
  readonly writeQueueSize: number;
  pendingHandle?: Handle | null;
  open(descriptor: number): number;
  connect(request: NativeRequest, path: string): number;
  writeUtf8String(request: NativeRequest, text: string, handle: Handle): number;
}

interface Bindings {
  Pipe: new (type: number) => IPCPipe;
  PipeConnectWrap: new () => NativeRequest;
  WriteWrap: new () => NativeRequest;
  ShutdownWrap: new () => NativeRequest;
  constants: { IPC: number; SOCKET: number };
  /** The outcome of the thread's latest read or write, at the indexes below. */
  streamBaseState: Int32Array;
  kReadBytesOrError: number;
  kLastWriteWasAsync: number;
}

export const END_OF_FILE = -4095;
const HANDLE_METHODS =
  'onconnection useUserBuffer readStart readStop writeLatin1String writeBuffer writev shutdown close reset';

let cached: Bindings | undefined;
let landing: Buffer | undefined;

export function bindings(): Bindings {
  cached ??= loadBindings();
  return cached;
}

/** Quietly: --pending-deprecation would warn in each thread, and --throw-deprecation end it. */
function loadBindings(): Bindings {
  const internals = process as unknown as { binding(name: string): object };
  const { noDeprecation } = process;
  Reflect.set(process, 'noDeprecation', true);
  try {
    return { ...internals.binding('stream_wrap'), ...internals.binding('pipe_wrap') } as Bindings;
  } finally {
    Reflect.set(process, 'noDeprecation', noDeprecation);
  }
}

/** The length that `onread` is being called for, or a negative error number. */
export function lastRead(): number {
  const { streamBaseState, kReadBytesOrError } = bindings();
  return streamBaseState[kReadBytesOrError] as number;
}

/** Whether the latest write is yet to call its `oncomplete`. */
export function lastWriteIsPending(): boolean {
  const { streamBaseState, kLastWriteWasAsync } = bindings();
  return streamBaseState[kLastWriteWasAsync] !== 0;
}

/** The error that a net.Socket would give. */
export function systemError(errno: number, syscall: string): Error {
  const code = getSystemErrorName(errno);
  return Object.assign(new Error(`${syscall} ${code}`), { errno, code, syscall });
}

export function handleOf(owner: Socket | Server): Handle | undefined {
  return (owner as { _handle?: Handle | null })._handle ?? undefined;
}

/** Leaves the socket without its handle, which stays open. */
export function takeHandle(socket: Socket): void {
  Object.assign(socket, { _handle: null });
}

export function peerOf(handle: Handle): { address?: string; port?: number } {
  const peer = {};
  handle.getpeername?.(peer);
  return peer;
}

/** A TCP connection that has been reset has no peer. False where there is no telling. */
export function hasLostPeer(socket: Socket): boolean {
  return (handleOf(socket)?.getpeername?.({}) ?? 0) < 0;
}

/** Whether a listening server, and so each TCP handle, has what serving on bare handles takes. */
export function hasBareHandles(server: Server): boolean {
  const handle = handleOf(server) ?? {};
  const { WriteWrap, ShutdownWrap, kReadBytesOrError, kLastWriteWasAsync } = bindings();
  const methods = HANDLE_METHODS.split(' ').map((name) => Reflect.get(handle, name));
  return (
    [WriteWrap, ShutdownWrap, ...methods].every((each) => typeof each === 'function') &&
    [kReadBytesOrError, kLastWriteWasAsync].every(Number.isInteger)
  );
}

/** From now on the listening server gives handles to `accept`, and builds no sockets. */
export function acceptHandles(server: Server, accept: (handle: Handle) => void): void {
  const listening = handleOf(server);
  if (!listening) return;
  const onconnection = (status: number, handle: Handle): void => {
    if (status) {
      server.emit('error', systemError(status, 'accept'));
    } else {
      handle.setNoDelay?.(true);
      accept(handle);
    }
  };
  Object.assign(listening, { onconnection });
}

/**
 * Every socket of the thread reads into this. Node would allocate 64 KiB and shrink it for every
 * read, which is a tenth of the cost of a small request.
 */
export function landingBuffer(): Buffer {
  landing ??= Buffer.allocUnsafeSlow(64 * 1024);
  return landing;
}

/** By length, for small reads: making a view costs more than copying what it shows. */
const views = new Array<Uint8Array | undefined>(2048).fill(undefined);

/** A copy of what has just landed. */
export function landed(length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  bytes.set(length < views.length ? (views[length] ??= viewOf(length)) : viewOf(length));
  return bytes;
}

function viewOf(length: number): Uint8Array {
  return new Uint8Array(landingBuffer().buffer, 0, length);
}

/** The `onread` option of a socket that uses the landing buffer. */
export function landingReads(): object {
  return { buffer: landingBuffer(), callback: deliver };
}

/** A socket around a handle. It reads nothing until it is asked to. */
export function adopt(handle: Handle): Socket {
  const options = { handle, allowHalfOpen: true, manualStart: true, onread: landingReads() };
  return new Socket(options as SocketConstructorOpts);
}

/**
 * With the `onread` option, `pause` stops the handle and each `read` starts it, however much is
 * waiting. Code that is not ours expects the stream's buffer to decide. The handle must be reading.
 */
export function withUsualBackpressure<Stream extends Duplex>(stream: Stream): Stream {
  const { read, pause, resume } = Duplex.prototype;
  return Object.assign(stream, { read, pause, resume });
}

/** Keeps the socket an ordinary stream. Returns whether it wants more. */
function deliver(this: Socket, length: number): boolean {
  const bytes = landed(length);
  if (!this.readableFlowing || this.readableLength > 0 || this.readableEncoding) {
    return this.push(bytes);
  }
  this.emit('data', bytes);
  return true;
}
