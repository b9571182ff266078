// Works everywhere: the listener keeps the socket and relays its bytes over a MessagePort.
// Each direction waits for the other side to take a write before it sends the next.
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { toBuffer } from '../../utils/bytes.ts';
import { ignore } from '../../utils/errors.ts';
import { reset } from '../common/reset.ts';
import type { Handoff } from './handoff.ts';

/**
 * Bytes, or: the last piece was taken, and perhaps here is its memory back; nothing more will be
 * sent; close with a reset; look for one.
 */
type Message = Uint8Array | 'taken' | ArrayBuffer | 'end' | 'reset' | 'probe';

/** Large pieces travel in memory that comes back. As garbage, tens of megabytes would pile up. */
const SPARE_BYTES = 128 * 1024;
const MAX_SPARES = 32;
const spares: ArrayBuffer[] = [];

interface Introduction {
  port: MessagePort;
  remoteAddress: string | undefined;
  remotePort: number | undefined;
}

export const relay: Handoff = {
  open() {
    const { port1, port2 } = new MessageChannel();
    const sockets = new Set<Socket>();
    return {
      address: port2,
      ready: Promise.resolve(),
      send({ socket }) {
        const { port1: ours, port2: port } = new MessageChannel();
        const { remoteAddress, remotePort } = socket;
        port1.postMessage({ port, remoteAddress, remotePort } satisfies Introduction, [port]);
        sockets.add(socket.on('close', () => sockets.delete(socket)));
        carry(socket, ours);
      },
      close() {
        port1.close();
        for (const socket of sockets) socket.destroy();
      },
    };
  },

  async receive(address, arrive) {
    const port = address as MessagePort;
    port.on('message', (introduction: Introduction) => arrive(new RelayedSocket(introduction)));
    return () => port.close();
  },
};

/** The listener's side. */
function carry(socket: Socket, port: MessagePort): void {
  socket.on('data', (bytes: Buffer) => {
    socket.pause();
    sendBytes(port, [bytes], (length) => new Uint8Array(length));
  });
  socket.on('end', () => port.postMessage('end'));
  socket.on('error', ignore).on('close', () => port.close());
  port.on('close', () => socket.destroy());
  port.on('message', (message: Message) => {
    if (message === 'taken') socket.resume();
    else if (message === 'end') socket.end();
    else if (message === 'reset') reset(socket);
    else if (message === 'probe') socket.write('');
    else if (message instanceof Uint8Array) {
      socket.write(message, (error) => error || acknowledge(port, message.buffer as ArrayBuffer));
    }
  });
  socket.resume();
}

function acknowledge(port: MessagePort, memory: ArrayBuffer): void {
  if (memory.byteLength === SPARE_BYTES) port.postMessage(memory, [memory]);
  else port.postMessage('taken');
}

function roomFor(length: number): Uint8Array<ArrayBuffer> {
  if (length < SPARE_BYTES / 4) return new Uint8Array(length);
  return new Uint8Array(spares.pop() ?? new ArrayBuffer(SPARE_BYTES), 0, length);
}

/** Copies into memory of its own: posting a view would clone the whole pool that it lies in. */
function sendBytes(port: MessagePort, pieces: Buffer[], allocate = roomFor): void {
  const bytes = allocate(pieces.reduce((sum, piece) => sum + piece.length, 0));
  let offset = 0;
  for (const piece of pieces) offset += piece.copy(bytes, offset);
  port.postMessage(bytes, [bytes.buffer]);
}

/** Cuts a write into parcels that each fit a spare. */
function parcelsOf(pieces: Buffer[]): Buffer[][] {
  const parcels: Buffer[][] = [];
  let room = 0;
  for (const piece of pieces) {
    for (let offset = 0; offset < piece.length; ) {
      if (room === 0) {
        parcels.push([]);
        room = SPARE_BYTES;
      }
      const part = piece.subarray(offset, offset + room);
      parcels.at(-1)?.push(part);
      offset += part.length;
      room -= part.length;
    }
  }
  return parcels;
}

type Done = (error?: Error | null) => void;

/** The worker's side. */
class RelayedSocket extends Duplex {
  readonly remoteAddress: string | undefined;
  readonly remotePort: number | undefined;
  readonly #port: MessagePort;
  #written: Done | undefined;
  /** The parcels of the present write that the listener has yet to take. */
  #untaken = 0;
  #owesReceipt = false;
  #inputEnded = false;

  constructor({ port, remoteAddress, remotePort }: Introduction) {
    super();
    this.remoteAddress = remoteAddress;
    this.remotePort = remotePort;
    this.#port = port;
    port.on('message', (message: Message) => this.#received(message));
    port.on('close', () => {
      // After an orderly close what has come is still to be read, and reading it ends the stream.
      if (!(this.#inputEnded && this.writableFinished)) this.destroy();
    });
  }

  resetAndDestroy(): void {
    this.#port.postMessage('reset');
    this.destroy();
  }

  override _read(): void {
    if (this.#owesReceipt) this.#port.postMessage('taken');
    this.#owesReceipt = false;
  }

  override _writev(writes: { chunk: Buffer }[], done: Done): void {
    const parcels = parcelsOf(writes.map(({ chunk }) => chunk));
    this.#written = done;
    this.#untaken = parcels.length;
    for (const parcel of parcels) sendBytes(this.#port, parcel);
    if (parcels.length > 0) return;
    // A socket that is not being read hears of a reset only from a write, if an empty one.
    if (this.isPaused()) this.#port.postMessage('probe');
    done();
  }

  override _final(done: Done): void {
    this.#port.postMessage('end');
    done();
  }

  override _destroy(error: Error | null, done: Done): void {
    this.#port.close();
    done(error);
  }

  #received(message: Message): void {
    if (message === 'taken' || message instanceof ArrayBuffer) {
      if (message !== 'taken' && spares.length < MAX_SPARES) spares.push(message);
      if (--this.#untaken === 0) this.#written?.();
    } else if (typeof message === 'string') {
      this.#inputEnded = true;
      this.push(null);
    } else {
      this.#owesReceipt = true;
      this.push(toBuffer(message));
    }
  }
}
