// What a worker loads when `http2` is on: each connection goes to the loop of its protocol.
import { performance } from 'node:perf_hooks';
import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import type { Peer } from '../../handler/server.ts';
import { EMPTY } from '../../utils/bytes.ts';
import { beginsHttp2 } from '../../wire/http2/preface.ts';
import { ProtocolError } from '../../wire/http2/protocol.ts';
import { streamOf, type Transport } from '../handoff/transport.ts';
import { Connection } from '../http1/connection.ts';
import type { ServedConnection, ThreadServer } from '../worker/thread-server.ts';
import { idleLimit } from '../worker/timeouts.ts';
import { Http2Connection } from './connection.ts';

export function chooseProtocol(
  given: Transport,
  peer: Peer,
  server: ThreadServer,
): ServedConnection {
  const socket = streamOf(given);
  if (!peer.secure) return new Undecided(socket, peer, server);
  const tls = socket as TLSSocket;
  if (tls.alpnProtocol !== 'h2') return new Connection(socket, peer, server);
  const connection = new Http2Connection(socket, peer, server);
  // RFC 9113 §9.2 asks for both.
  tls.disableRenegotiation();
  if (/^TLSv1(?:\.1)?$/.test(tls.getProtocol() ?? '')) {
    connection.abort(new ProtocolError('INADEQUATE_SECURITY', 'HTTP/2 needs TLS 1.2 or later.'));
  }
  return connection;
}

/** A plain connection, until its first bytes show whether the client has prior knowledge (§3.3). */
class Undecided implements ServedConnection {
  readonly timing = this;
  readonly exchanges = [];
  place: number | undefined;

  readonly #peer: Peer;
  readonly #server: ThreadServer;
  readonly #openedAt = performance.now();
  /** Undefined once it is closed or handed on, which leaves our listeners with nothing to do. */
  #socket: Duplex | undefined;
  #bytes = EMPTY;

  constructor(socket: Duplex, peer: Peer, server: ThreadServer) {
    this.#socket = socket;
    this.#peer = peer;
    this.#server = server;
    const destroy = (): void => this.destroy();
    socket.on('data', (bytes: Buffer) => this.#received(bytes));
    socket.on('end', destroy).on('error', destroy).on('close', destroy).resume();
  }

  check(now: number): void {
    if (now - this.#openedAt > idleLimit(this.#server, true)) this.destroy();
  }

  destroy(): void {
    const socket = this.#socket;
    if (!socket) return;
    this.#socket = undefined;
    socket.destroy();
    this.#server.closed(this, undefined);
  }

  #received(piece: Buffer): void {
    const socket = this.#socket;
    if (!socket) return;
    const bytes = this.#bytes.length === 0 ? piece : Buffer.concat([this.#bytes, piece]);
    const isHttp2 = beginsHttp2(bytes);
    this.#bytes = isHttp2 === undefined ? bytes : EMPTY;
    if (isHttp2 === undefined) return;
    this.#socket = undefined;
    const Loop = isHttp2 ? Http2Connection : Connection;
    const connection = new Loop(socket, this.#peer, this.#server);
    this.#server.replace(this, connection);
    connection.receive(bytes);
  }
}
