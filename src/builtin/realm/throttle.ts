import { isIPv6 } from 'node:net';
import { Messenger } from '../../looper/messenger.ts';
import { HTTPError } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import { is, withDefaults } from '../../utils/options.ts';
import { type Guess, Guesses } from './guesses.ts';

const crypto = lazy<typeof import('node:crypto')>('node:crypto');

export interface ThrottleOptions {
  /** The wrong passwords that one address may send for one user without waiting. Default 5. */
  attempts?: number;
  /** How long it then waits for each further one. Default 10 s. */
  interval?: number;
}

const DEFAULTS = { attempts: 5, interval: 10_000 };

export const THROTTLE = { attempts: is.integer(1), interval: is.integer(1) };

/** A worker's side of slowing down wrong passwords. */
export class Throttle {
  readonly #guesses = new Messenger(Guesses);
  readonly #settings: Required<ThrottleOptions>;
  readonly #realm: string;

  /** Realms with the same file and settings share their counts. */
  constructor(file: string, options: ThrottleOptions) {
    this.#settings = withDefaults(DEFAULTS, options);
    this.#realm = JSON.stringify([file, this.#settings]);
  }

  /** A right password is turned away too, or the answer would still tell it from a wrong one. */
  async check(
    given: { address: string; user: string; pass: string },
    admits: () => boolean | Promise<boolean>,
  ): Promise<boolean> {
    const guess: Guess = {
      source: this.#digest('source', networkOf(given.address)),
      user: this.#digest('user', given.user),
      digest: this.#digest('password', given.pass),
      ...this.#settings,
    };
    const wait = await this.#guesses.SendMessage('Begin', guess);
    if (wait > 0) throw tooMany(Math.ceil(wait / 1000));
    let wasRight = false;
    try {
      wasRight = await admits();
    } finally {
      // Awaited, since the client's next request may go to another worker.
      await this.#guesses.SendMessage('End', guess, wasRight);
    }
    return wasRight;
  }

  #digest(kind: string, text: string): string {
    const hash = crypto().createHash('sha256').update(`${this.#realm}${kind} ${text}`);
    return hash.digest().toString('base64url', 0, 15);
  }
}

/** One IPv6 client has a whole /64 to choose from. */
function networkOf(address: string): string {
  const [unscoped = ''] = address.split('%');
  if (!isIPv6(unscoped)) return address;
  const canonical = new URL(`http://[${unscoped}]`).hostname.slice(1, -1);
  const [left = [], right = []] = canonical.split('::').map((part) => part.match(/\w+/g) ?? []);
  const groups = [...left, ...Array(8 - left.length - right.length).fill('0'), ...right];
  // The first /64 holds IPv4's addresses.
  return canonical.startsWith('::ffff:') ? canonical : groups.slice(0, 4).join(':');
}

function tooMany(seconds: number): HTTPError {
  return new HTTPError(429, `Too many wrong passwords. Try again in ${seconds} s.`, {
    headers: { 'Retry-After': seconds },
  });
}
