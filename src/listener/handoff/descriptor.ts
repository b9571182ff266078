// Passes the socket's descriptor over an IPC pipe between the two threads, as node:cluster does
// between processes.
import { closeSync, openSync } from 'node:fs';
import type { Socket } from 'node:net';
import { devNull } from 'node:os';
import { ignore } from '../../utils/errors.ts';
import type { Arrival, Handoff, HandoffAddress, Sender } from './handoff.ts';
import type { Incoming } from './incoming.ts';
import { LightSocket } from './light-socket.ts';
import {
  adopt,
  bindings,
  type Handle,
  handleOf,
  type IPCPipe,
  lastRead,
  lastWriteIsPending,
} from './natives.ts';
import { listenInPrivate } from './private-socket.ts';

/**
 * A read brings one descriptor, and libuv reads a pipe this many times in a turn. So that a worker
 * with long turns still keeps up with a burst, it has several pipes, which are filled in rotation.
 */
const READS_PER_TURN = 32;
const ONE_BYTE = new Uint8Array(new ArrayBuffer(1));

type Address = Extract<HandoffAddress, { path: string }>;

function newIPCPipe(): IPCPipe {
  const { Pipe, constants } = bindings();
  return new Pipe(constants.IPC);
}

class DescriptorSender implements Sender {
  readonly address: Address;
  readonly ready: Promise<void>;
  readonly freesDescriptors = true;
  readonly #meeting = listenInPrivate();
  readonly #accepted: Socket[] = [];
  readonly #pipes: IPCPipe[] = [];
  #sent = 0;

  constructor(burst: number) {
    const { server, path, close } = this.#meeting;
    this.address = { path, pipes: Math.ceil(burst / READS_PER_TURN) };
    this.ready = new Promise((resolve, reject) => {
      server.on('error', reject).on('connection', (plain) => {
        // The accepted end is not an IPC pipe, so a second wrapper goes on the same descriptor.
        const pipe = newIPCPipe();
        pipe.open(descriptorOf(plain));
        this.#accepted.push(plain.on('error', ignore).unref());
        if (this.#pipes.push(pipe) < this.address.pipes) return;
        close();
        resolve();
      });
    });
  }

  send(incoming: Incoming, lost: () => void): void {
    const pipe = this.#pipes[Math.floor(this.#sent++ / READS_PER_TURN) % this.#pipes.length];
    const done = (status: number): void => {
      incoming.destroy();
      if (status !== 0) lost();
    };
    const request = new (bindings().WriteWrap)();
    request.oncomplete = done;
    const status = pipe?.writeUtf8String(request, '.', incoming.handle as Handle) ?? -1;
    if (status !== 0 || !lastWriteIsPending()) done(status);
    // It has left. Keeping it until the callback would take two descriptors for each of a burst.
    else if (pipe?.writeQueueSize === 0) incoming.destroy();
  }

  close(): void {
    this.#meeting.close();
    for (const pipe of this.#pipes.splice(0)) pipe.close();
    retire(this.#accepted.splice(0));
  }
}

function descriptorOf(socket: Socket): number {
  return (handleOf(socket) as Handle).fd;
}

/**
 * Each of these believes that it owns a descriptor that is closed, and destroying it could close a
 * stranger's. So open the null device until that number is ours again, and let it close that.
 */
function retire(sockets: Socket[]): void {
  const highest = Math.max(...sockets.map(descriptorOf));
  const opened = new Set<number>();
  try {
    for (let latest = -1; latest < highest; opened.add(latest)) latest = openSync(devNull, 'r');
  } catch {
    // Out of descriptors: as when the number is taken, there will be a better moment.
  }
  const remaining: Socket[] = [];
  for (const socket of sockets) {
    if (opened.delete(descriptorOf(socket))) socket.destroy();
    else remaining.push(socket);
  }
  for (const descriptor of opened) closeSync(descriptor);
  if (remaining.length > 0) setTimeout(retire, 1000, remaining).unref();
}

function connectPipe(path: string, arrive: Arrival, bare: boolean): Promise<IPCPipe> {
  const pipe = newIPCPipe();
  // libuv stops after a read that leaves room in the buffer, and each descriptor comes with a byte.
  pipe.useUserBuffer(ONE_BYTE);
  pipe.onread = () => {
    const handle = pipe.pendingHandle;
    pipe.pendingHandle = null;
    if (handle) arrive(bare ? new LightSocket(handle) : adopt(handle));
    // A process that is out of descriptors gets the byte alone.
    else if (lastRead() > 0) arrive(undefined);
  };
  return new Promise((resolve, reject) => {
    const request = new (bindings().PipeConnectWrap)();
    request.oncomplete = (status) => {
      if (status === 0 && pipe.readStart() === 0) return resolve(pipe);
      pipe.close();
      reject(new Error(`The pipe to the listener could not be opened (error ${status})`));
    };
    const status = pipe.connect(request, path);
    if (status !== 0) request.oncomplete(status);
  });
}

export const descriptor: Handoff = {
  open: (burst) => new DescriptorSender(burst),
  async receive(address, arrive, bare) {
    const { path, pipes: length } = address as Address;
    const pipes = await Promise.all(Array.from({ length }, () => connectPipe(path, arrive, bare)));
    return () => {
      for (const pipe of pipes) pipe.close();
    };
  },
};
