import { performance } from 'node:perf_hooks';
import { plainAddress } from '../../handler/request/origin.ts';
import type { Logger, Peer } from '../../handler/server.ts';
import { ignore, toError } from '../../utils/errors.ts';
import { type Member, Roster } from '../../utils/roster.ts';
import { UNIX_PEER } from '../common/trust.ts';
import type { Transport } from '../handoff/transport.ts';
import { type Preliminaries, shakeHands } from './handshake.ts';
import { Pacer } from './pacer.ts';
import type { ServerSettings } from './thread-server.ts';
import { type TLSMaterial, tlsTerminator } from './tls.ts';

/** Each socket that enters ends in one of the two calls. */
export interface Interior {
  readonly log: Logger;
  readonly trusts: (address: string) => boolean;
  serve(socket: Transport, peer: Peer): void;
  turnedAway(): void;
}

interface Handshake extends Member {
  socket: Transport;
  since: number;
}

/** A socket's way from the handoff to HTTP: who it is from, and its handshakes. */
export class Entrance {
  readonly #settings: ServerSettings;
  readonly #interior: Interior;
  readonly #preliminaries: Preliminaries;
  readonly #pacer = new Pacer();
  readonly #handshakes = new Roster<Handshake>();

  constructor(settings: ServerSettings, interior: Interior) {
    this.#settings = settings;
    this.#interior = interior;
    const mayProxy = settings.trustProxy ? interior.trusts : () => true;
    this.#preliminaries = {
      mayProxy: settings.proxyProtocol ? mayProxy : undefined,
      startTLS: undefined,
    };
    this.useCertificates(settings.certificates);
  }

  useCertificates(certificates: TLSMaterial | undefined): void {
    this.#preliminaries.startTLS =
      certificates && tlsTerminator(certificates, this.#settings.http2);
  }

  enter(socket: Transport): void {
    const peer = directPeer(socket, this.#settings.port);
    const { mayProxy, startTLS } = this.#preliminaries;
    if (mayProxy || startTLS) void this.#shakeHands(socket, peer);
    else this.#interior.serve(socket, peer);
  }

  /** Gives up on the handshakes that began before `time`. */
  closeOlderThan(time: number): void {
    for (const { socket, since } of this.#handshakes) if (since < time) socket.destroy();
  }

  async #shakeHands(socket: Transport, direct: Peer): Promise<void> {
    const handshake = { socket: socket.on('error', ignore), since: performance.now() };
    this.#handshakes.add(handshake);
    try {
      const turn = this.#preliminaries.startTLS && this.#pacer.wait();
      if (turn) await turn;
      const { stream, peer } = await shakeHands(socket, direct, this.#preliminaries);
      this.#interior.serve(stream, peer);
    } catch (error) {
      const fields = { remoteHost: direct.remoteAddress, err: toError(error) };
      this.#interior.log.debug(fields, 'A handshake failed');
      socket.destroy();
      this.#interior.turnedAway();
    }
    this.#handshakes.delete(handshake);
  }
}

function directPeer({ remoteAddress, remotePort = 0 }: Transport, localPort: number): Peer {
  // A TCP socket that was reset on its way here has no address either, and must not pass for Unix.
  const nameless = localPort === 0 ? UNIX_PEER : '';
  const address = remoteAddress === undefined ? nameless : plainAddress(remoteAddress);
  return { remoteAddress: address, remotePort, localPort, secure: false };
}
