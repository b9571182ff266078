import type { MessagePort } from 'node:worker_threads';
import { looperEnded, packThrown } from '../../../looper/crossing.ts';
import type { LineRequest } from '../../../looper/directory.ts';
import { PULSE_MS, Pulse } from '../../../looper/pulse.ts';
import { ignore } from '../../../utils/errors.ts';
import type { Hosts } from './hosts.ts';

const ROUND_MS = 2 * PULSE_MS;
/** One that cannot start would otherwise be started again as fast as messages come. */
const RETRY_MS = 250;

/** The supervisor's side of one instance of a looper: who talks to it, and whether it is alive. */
export abstract class SupervisedLooper {
  readonly name: string;
  /** Resolves when a fresh instance may take its place. */
  readonly gone: Promise<void>;
  state: 'serving' | 'quitting' | 'ended' = 'serving';

  protected readonly hosts: Hosts;
  protected readonly pulse = new Pulse();
  /** Known once it has started. */
  protected methods: string[] | undefined;

  readonly #notices = new Set<MessagePort>();
  readonly #watch = setInterval(() => this.#check(), ROUND_MS).unref();
  #markGone: () => void = ignore;
  #beats = 0;
  #silentRounds = 0;

  constructor(name: string, hosts: Hosts) {
    this.name = name;
    this.hosts = hosts;
    this.gone = new Promise((resolve) => (this.#markGone = resolve));
  }

  protected abstract serve(calls: MessagePort): void;
  protected abstract askToQuit(): void;
  /** Resolves when its code has stopped, or is not worth waiting for. */
  protected abstract stop(): Promise<void>;

  connect({ calls, notices }: LineRequest): void {
    this.#notices.add(notices);
    // A port reports its closing only while it is listened to.
    notices.on('message', ignore).on('close', () => this.#notices.delete(notices));
    notices.unref();
    this.serve(calls);
  }

  quit(): void {
    if (this.state !== 'serving') return;
    this.state = 'quitting';
    this.askToQuit();
  }

  /** `how` completes the sentence "The looper …". */
  fail(how: string, cause?: unknown): void {
    if (this.state === 'ended') return;
    const err = looperEnded(this.name, how, cause);
    this.#end(err);
    this.hosts.log.error({ err, looper: this.name }, 'A looper has ended, and its state is lost');
  }

  protected threw(error: Error): void {
    this.fail(`${this.methods ? 'crashed' : 'failed to start'}: ${error.message}`, error);
  }

  protected started(methods: string[]): void {
    this.methods = methods;
    this.#silentRounds = 0;
  }

  protected hasQuit(): void {
    if (this.state !== 'ended') this.#end(looperEnded(this.name, 'has quit'));
  }

  #end(error: Error): void {
    this.state = 'ended';
    clearInterval(this.#watch);
    void this.stop().then(() => setTimeout(this.#markGone, this.methods ? 0 : RETRY_MS));
    const notice = packThrown(error);
    for (const port of this.#notices) port.postMessage(notice);
  }

  /** It counts rounds, not the clock, so that a process that was suspended keeps its loopers. */
  #check(): void {
    const { beats, method } = this.pulse;
    this.#silentRounds = beats === this.#beats ? this.#silentRounds + 1 : 0;
    this.#beats = beats;
    const { start, stall } = this.hosts.timeouts;
    if (this.#silentRounds * ROUND_MS < (this.methods ? stall : start)) return;
    const what = this.methods?.[method];
    const where = what ? `in ${what}()` : 'outside any message';
    if (this.methods) this.fail(`was stuck for ${stall} ms (timeouts.stall), ${where}`);
    else this.fail(`was not ready after ${start} ms (timeouts.start)`);
  }
}
