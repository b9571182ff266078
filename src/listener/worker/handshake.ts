// What comes before HTTP on a connection: the PROXY header, then TLS.
import type { Duplex } from 'node:stream';
import { plainAddress } from '../../handler/request/origin.ts';
import type { Peer } from '../../handler/server.ts';
import { ByteBuilder } from '../../utils/bytes.ts';
import { BehttpError, ignore, toError } from '../../utils/errors.ts';
import { type ProxyHeader, parseProxyHeader } from '../../wire/proxy-protocol.ts';
import { streamOf, type Transport } from '../handoff/transport.ts';

export interface Preliminaries {
  /** Set if a PROXY header is required. It tells whether an address may send one. */
  mayProxy: ((address: string) => boolean) | undefined;
  startTLS: ((socket: Transport) => Duplex) | undefined;
}

/** Resolves to the stream that carries HTTP. Destroying `socket` gives up, and rejects. */
export async function shakeHands(
  socket: Transport,
  direct: Peer,
  { mayProxy, startTLS }: Preliminaries,
): Promise<{ stream: Duplex; peer: Peer }> {
  if (socket.destroyed) throw closedEarly();
  let peer = direct;
  if (mayProxy) {
    if (!mayProxy(peer.remoteAddress)) {
      const message = `${peer.remoteAddress} may not send a PROXY header (trustProxy).`;
      throw new BehttpError('BEHTTP_MALFORMED_MESSAGE', message);
    }
    const { client } = await readProxyHeader(streamOf(socket));
    // A client that hung up while it waited has its end read along with the header.
    if (streamOf(socket).readableEnded) throw closedEarly();
    if (client) peer = { ...peer, ...client, remoteAddress: plainAddress(client.remoteAddress) };
  }
  if (!startTLS) return { stream: streamOf(socket), peer };

  const stream = startTLS(socket).on('error', ignore);
  await new Promise((resolve, reject) => {
    const giveUp = (error?: unknown): void => {
      stream.destroy();
      reject(error instanceof Error ? error : closedEarly());
    };
    stream.on('error', giveUp).on('end', giveUp).on('close', giveUp);
    stream.once('secure', () =>
      resolve(stream.off('error', giveUp).off('end', giveUp).off('close', giveUp)),
    );
  });
  return { stream, peer: { ...peer, secure: true } };
}

function readProxyHeader(socket: Duplex): Promise<ProxyHeader> {
  const received = new ByteBuilder();
  return new Promise((resolve, reject) => {
    const giveUp = (): void => reject(closedEarly());
    const read = (piece: Buffer): void => {
      received.append(piece);
      try {
        const header = parseProxyHeader(received.peek());
        if (!header) return;
        socket.off('data', read).off('end', giveUp).off('close', giveUp).pause();
        socket.unshift(received.take().subarray(header.length));
        resolve(header);
      } catch (error) {
        reject(toError(error));
      }
    };
    socket.on('data', read).on('end', giveUp).on('close', giveUp).resume();
  });
}

function closedEarly(): Error {
  return new BehttpError('BEHTTP_CONNECTION_CLOSED', 'The connection closed in its handshake.');
}
