import { type AddressInfo, createServer, type Socket } from 'node:net';
import type { Logger } from '../../handler/server.ts';
import { HTTPError, ignore } from '../../utils/errors.ts';
import type { Settings } from '../settings.ts';
import { throttledWarning } from '../shared/logging.ts';
import { refusal } from '../shared/refusal.ts';
import { openPort } from './port.ts';

/** A client that closes and reconnects can be here before its worker has seen the close. */
const SECOND_LOOK_MS = 20;
/** A refused client gets this long to read its 503 before its request would turn it into a reset. */
const LINGER_MS = 1000;
const MAX_LINGERING = 1024;

export interface Destination {
  readonly active: number;
  admit(socket: Socket): void;
}

/** Accepts connections up to the acceptance count, and refuses the rest. */
export class Acceptor {
  accepted = 0;
  refused = 0;

  readonly #settings: Settings;
  readonly #destination: Destination;
  readonly #server = createServer({ pauseOnConnect: true, allowHalfOpen: true, noDelay: true });
  /** Connections that wait for a second look, or to read their 503. */
  readonly #held = new Map<Socket, NodeJS.Timeout>();
  readonly #warnFull: (fields: object) => void;
  readonly #warnFailed: (fields: object) => void;

  constructor(settings: Settings, log: Logger, destination: Destination) {
    this.#settings = settings;
    this.#destination = destination;
    this.#warnFull = throttledWarning(log, 'Refusing connections: acceptanceCount is reached');
    this.#warnFailed = throttledWarning(log, 'A connection could not be accepted');
    this.#server.on('connection', (socket) => {
      if (!this.#tryAdmit(socket)) this.#lookAgainSoon(socket);
    });
  }

  /** Resolves to the bound port, or 0 for a Unix socket. */
  async open(): Promise<number> {
    await openPort(this.#server, this.#settings);
    this.#server.on('error', (err) => this.#warnFailed({ err }));
    return (this.#server.address() as AddressInfo).port ?? 0;
  }

  close(): void {
    this.#server.close();
    for (const [socket, timer] of this.#held) {
      clearTimeout(timer);
      socket.destroy();
    }
    this.#held.clear();
  }

  /** Answers 503. Under TLS that would take a handshake, which is the cost that we are refusing. */
  refuse(socket: Socket): void {
    this.refused++;
    if (this.#settings.tls) {
      socket.destroy();
      return;
    }
    const busy = new HTTPError(503, 'The server is busy.', { headers: { 'Retry-After': 1 } });
    socket.on('error', ignore).resume().end(refusal(busy).text, 'latin1');
    const timer = setTimeout(
      () => socket.destroy(),
      this.#held.size < MAX_LINGERING ? LINGER_MS : SECOND_LOOK_MS,
    );
    this.#held.set(socket, timer);
    socket.on('close', () => {
      clearTimeout(timer);
      this.#held.delete(socket);
    });
  }

  #tryAdmit(socket: Socket): boolean {
    if (this.#destination.active >= this.#settings.acceptanceCount) return false;
    this.accepted++;
    this.#destination.admit(socket);
    return true;
  }

  #lookAgainSoon(socket: Socket): void {
    const lookAgain = (): void => {
      this.#held.delete(socket);
      if (this.#tryAdmit(socket)) return;
      this.#warnFull({ acceptanceCount: this.#settings.acceptanceCount });
      this.refuse(socket);
    };
    this.#held.set(socket, setTimeout(lookAgain, SECOND_LOOK_MS));
  }
}
