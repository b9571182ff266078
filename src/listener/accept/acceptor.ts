import { createServer } from 'node:net';
import type { Logger } from '../../handler/server.ts';
import type { BoundAddress } from '../common/hosting.ts';
import { throttledWarning } from '../common/logging.ts';
import { Incoming } from '../handoff/incoming.ts';
import { acceptHandles } from '../handoff/natives.ts';
import type { Settings } from '../settings.ts';
import {
  descriptorLimit,
  descriptorReserve,
  descriptorsInUse,
  outOfDescriptors,
} from './descriptors.ts';
import { openPort } from './port.ts';
import { MAX_LINGERING, Refusals } from './refusals.ts';

/** A client that closes and reconnects can be here before its worker has seen the close. */
const SECOND_LOOK_MS = 20;
const DESCRIPTOR_CHECK_MS = 1000;
/** A listener with no acceptance count is warned if it has room for fewer than this. */
const PLENTY = 1024;
const RAISE_LIMIT = 'Raise the limit on open files (ulimit -n)';

export interface Destination {
  readonly active: number;
  /** Connections that hold no descriptor on their way to a worker, and will need one there. */
  readonly inTransit: number;
  admit(incoming: Incoming): void;
}

/** Accepts connections up to the acceptance count and the limit on open files, and refuses the rest. */
export class Acceptor {
  accepted = 0;

  readonly #settings: Settings;
  readonly #log: Logger;
  readonly #destination: Destination;
  readonly #server = createServer({ pauseOnConnect: true, allowHalfOpen: true, noDelay: true });
  readonly #refusals: Refusals;
  readonly #secondLooks = new Map<Incoming, NodeJS.Timeout>();
  readonly #limit = descriptorLimit();
  readonly #reserve: number;
  readonly #warnFull: (fields: object) => void;
  readonly #warnShort: (fields: object) => void;
  /** For how many connections there are descriptors, if nothing else takes any. */
  #room = Infinity;
  #check: NodeJS.Timeout | undefined;

  constructor(settings: Settings, log: Logger, destination: Destination) {
    this.#settings = settings;
    this.#log = log;
    this.#destination = destination;
    this.#refusals = new Refusals(settings.tls !== undefined);
    this.#reserve = descriptorReserve(settings.workers);
    this.#warnFull = throttledWarning(log, 'Refusing connections: acceptanceCount is reached');
    this.#warnShort = throttledWarning(
      log,
      `Refusing connections: descriptors are running out. ${RAISE_LIMIT}`,
    );
    this.#server.on('connection', (socket) => this.#arrived(new Incoming(socket)));
  }

  get refused(): number {
    return this.#refusals.count;
  }

  async open(): Promise<BoundAddress> {
    await openPort(this.#server, this.#settings);
    const warnFailed = throttledWarning(this.#log, 'A connection could not be accepted');
    this.#server.on('error', (err) => warnFailed({ err }));
    this.#watchDescriptors();
    return this.#server.address() ?? '';
  }

  /** For a handoff that has been seen to work on bare handles. */
  buildNoSockets(): void {
    acceptHandles(this.#server, (handle) => this.#arrived(new Incoming(handle)));
  }

  /** Once the workers have theirs, finds what descriptors are left, and warns if they are too few. */
  countDescriptors(): void {
    const { acceptanceCount } = this.#settings;
    const others = Math.max(0, descriptorsInUse() - this.#destination.active);
    const room = Math.max(1, this.#limit - this.#reserve - others);
    this.#room = room;
    if (room >= (acceptanceCount === Infinity ? PLENTY : acceptanceCount)) return;
    this.#log.warn(
      { descriptorLimit: this.#limit, acceptanceCount },
      `There are descriptors for about ${room} connections, fewer than acceptanceCount. ${RAISE_LIMIT}`,
    );
  }

  stopAccepting(): void {
    this.#server.close();
    clearInterval(this.#check);
    for (const [incoming, timer] of this.#secondLooks) {
      clearTimeout(timer);
      this.refuse(incoming);
    }
    this.#secondLooks.clear();
  }

  /** Closes the refused connections that still linger. */
  release(): void {
    this.#refusals.trim(0);
  }

  refuse(incoming: Incoming): void {
    this.#refusals.refuse(incoming, MAX_LINGERING);
  }

  #arrived(incoming: Incoming): void {
    if (this.#isShortOfDescriptors(incoming)) {
      this.#warnShort({ descriptorLimit: this.#limit });
      this.#refusals.refuse(incoming, Math.ceil(this.#reserve / 4));
    } else if (!this.#tryAdmit(incoming)) {
      this.#lookAgainSoon(incoming);
    }
  }

  /** A new descriptor has the lowest free number, so all below it are taken, by whoever it is. */
  #isShortOfDescriptors({ handle }: Incoming): boolean {
    const { active, inTransit } = this.#destination;
    return active >= this.#room || (handle?.fd ?? 0) + inTransit >= this.#limit - this.#reserve;
  }

  #tryAdmit(incoming: Incoming): boolean {
    if (this.#destination.active >= this.#settings.acceptanceCount) return false;
    this.accepted++;
    this.#destination.admit(incoming);
    return true;
  }

  #lookAgainSoon(incoming: Incoming): void {
    const lookAgain = (): void => {
      this.#secondLooks.delete(incoming);
      if (this.#tryAdmit(incoming)) return;
      this.#warnFull({ acceptanceCount: this.#settings.acceptanceCount });
      this.refuse(incoming);
    };
    this.#secondLooks.set(incoming, setTimeout(lookAgain, SECOND_LOOK_MS));
  }

  /** Handlers can use up the reserve too. What libuv then resets cannot be counted, only foretold. */
  #watchDescriptors(): void {
    const message = `No descriptor is left, so new connections are being reset. ${RAISE_LIMIT}`;
    const warn = throttledWarning(this.#log, message);
    const check = (): void => {
      if (outOfDescriptors()) warn({ descriptorLimit: this.#limit });
    };
    this.#check = setInterval(check, DESCRIPTOR_CHECK_MS).unref();
  }
}
