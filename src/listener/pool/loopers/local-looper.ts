import type { MessagePort } from 'node:worker_threads';
import type { Looper } from '../../../looper/looper.ts';
import { MessageLoop } from '../../../looper/message-loop.ts';
import { errorToJSON, reviveError } from '../../common/log-json.ts';
import type { Hosts } from './hosts.ts';
import { SupervisedLooper } from './supervised.ts';

/** A looper in the listener's own thread: `workers: 0`. Its messages still cross by ports. */
export class LocalLooper extends SupervisedLooper {
  readonly #loop = new MessageLoop(this.name, this.pulse);

  constructor(name: string, hosts: Hosts, looperClass: new () => Looper) {
    super(name, hosts);
    // As in a thread, it starts later, and never within the caller's code.
    Promise.resolve()
      .then(() => this.#loop.start(looperClass))
      .then(
        (methods) => this.started(methods),
        (error) => this.threw(reviveError(JSON.parse(errorToJSON(error)))),
      );
  }

  protected serve(calls: MessagePort): void {
    this.#loop.serve(calls);
  }

  protected askToQuit(): void {
    void this.#loop.quit().then(() => this.hasQuit());
  }

  /** Code in this thread cannot be stopped, only not waited for. */
  protected async stop(): Promise<void> {
    this.#loop.stop();
  }
}
