import { Socket } from 'node:net';
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import type { Handoff } from './handoff.ts';
import type { Incoming } from './incoming.ts';
import { LightSocket } from './light-socket.ts';
import { type Handle, handleOf, takeHandle } from './natives.ts';
import type { Transport } from './transport.ts';

/** Node's own way, from 24.21 and 26.6 on: a TCP socket is transferable, and so is its handle. */
export const transfer: Handoff = {
  open() {
    const { port1, port2 } = new MessageChannel();
    return {
      address: port2,
      ready: Promise.resolve(),
      send(incoming, lost) {
        if (!post(port1, incoming)) lost();
      },
      close: () => port1.close(),
    };
  },

  async receive(address, arrive, bare) {
    const port = address as MessagePort;
    port.on('message', (sent: Socket | Handle) =>
      arrive(bare ? lightened(sent) : (sent as Socket)),
    );
    port.on('messageerror', () => arrive(undefined));
    return () => port.close();
  },
};

/** Returns whether the connection is on its way. If not, it is closed. */
function post(port: MessagePort, incoming: Incoming): boolean {
  const { accepted, handle } = incoming;
  try {
    const posted: unknown = port.postMessage(accepted, [accepted as never]);
    if (posted === true || handle === undefined || handle.fd < 0) return true;
    // A transfer duplicates the descriptor. When there is none to spare, Node sends nothing and
    // throws nothing, and the handle that it took from the socket stays open.
    handle.close();
  } catch {
    incoming.destroy();
  }
  return false;
}

/** What was accepted before the handoff had been chosen comes as a socket. */
function lightened(sent: Socket | Handle): Transport {
  if (!(sent instanceof Socket)) return new LightSocket(sent);
  const handle = handleOf(sent) as Handle;
  takeHandle(sent);
  return new LightSocket(handle);
}
