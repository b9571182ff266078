import { Looper } from '../../looper/looper.ts';

/** A password that is about to be checked. Every text in it is short, whatever the client sent. */
export interface Guess {
  /** The client's network, and the user's name, each within one realm. */
  source: string;
  user: string;
  /** Stands for the password. */
  digest: string;
  attempts: number;
  interval: number;
}

/** Of allowances, and of places that users have logged in from. The least recent go first. */
const MOST_ENTRIES = 50_000;
/** Wider than a pair's allowance, so that one source can never use up a user's. */
const WIDER = 4;

/** Counts wrong passwords for all workers. A guess is paid for first, so that a burst gains nothing. */
export class Guesses extends Looper {
  static {
    this.Register(import.meta.url);
  }

  /** For each allowance, the time at which it will be whole again. */
  readonly #wholeAt = new Map<string, number>();
  readonly #familiar = new Map<string, true>();
  /** Guesses that are being checked, with what each has paid. A browser sends several alike at once. */
  readonly #checking = new Map<string, Allowance[]>();
  /** Pairs that were refused since they last paid. A free pass would tell them a password that is in use. */
  readonly #refused = new Map<string, true>();

  /** Returns 0 if the guess may be checked, or else how long to wait. */
  Begin(guess: Guess): number {
    const pair = pairOf(guess);
    if (this.#checking.has(idOf(guess)) && !this.#refused.has(pair)) return 0;
    const now = performance.now();
    const allowances = this.#allowancesFor(guess);
    const after = ({ key, cost }: Allowance): number =>
      Math.max((this.#wholeAt.get(key) ?? 0) - now, 0) + cost;
    const wait = Math.max(...allowances.map(after)) - guess.attempts * guess.interval;
    if (wait > 0) {
      if (this.#wholeAt.has(pair)) remember(this.#refused, pair, true);
      return wait;
    }
    this.#refused.delete(pair);
    for (const each of allowances) remember(this.#wholeAt, each.key, now + after(each));
    const paid = this.#checking.get(idOf(guess)) ?? [];
    remember(this.#checking, idOf(guess), [...paid, ...allowances]);
    return 0;
  }

  /** A right password gets back its own cost and no more, or a user's requests would pay for a stranger's. */
  End(guess: Guess, wasRight: boolean): void {
    const paid = this.#checking.get(idOf(guess)) ?? [];
    this.#checking.delete(idOf(guess));
    if (!wasRight) return;
    remember(this.#familiar, pairOf(guess), true);
    for (const { key, cost } of paid) {
      const wholeAt = (this.#wholeAt.get(key) ?? 0) - cost;
      if (wholeAt > performance.now()) this.#wholeAt.set(key, wholeAt);
      else this.#wholeAt.delete(key);
    }
  }

  /** Where a user has logged in before, what is tried elsewhere or on other names does not count. */
  #allowancesFor(guess: Guess): Allowance[] {
    const { source, user, interval } = guess;
    const own = { key: pairOf(guess), cost: interval };
    if (this.#familiar.has(own.key)) return [own];
    return [own, ...[source, user].map((key) => ({ key, cost: interval / WIDER }))];
  }
}

interface Allowance {
  key: string;
  /** How long it takes to win back one guess. */
  cost: number;
}

const pairOf = ({ source, user }: Guess): string => source + user;
const idOf = (guess: Guess): string => pairOf(guess) + guess.digest;

function remember<Value>(map: Map<string, Value>, key: string, value: Value): void {
  map.delete(key);
  map.set(key, value);
  if (map.size <= MOST_ENTRIES) return;
  // Many at once, since finding a Map's first key gets slower with each that is deleted.
  for (const oldest of map.keys()) {
    if (map.size <= MOST_ENTRIES * 0.9) return;
    map.delete(oldest);
  }
}
