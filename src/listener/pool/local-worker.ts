import { threadId } from 'node:worker_threads';
import type { HTTPHandler } from '../../handler/handler.ts';
import { ignore, toError } from '../../utils/errors.ts';
import type { Order } from '../common/messages.ts';
import type { Incoming } from '../handoff/incoming.ts';
import type { ListenerChannel } from '../worker/listener-channel.ts';
import { type ServerSettings, ThreadServer } from '../worker/thread-server.ts';
import { startFailed, WorkerHandle } from './worker-handle.ts';

/** A ThreadServer in the listener's own thread: `workers: 0`. */
export class LocalWorker extends WorkerHandle {
  readonly id = threadId;
  readonly ready: Promise<void>;
  readonly exited: Promise<void>;
  readonly server: ThreadServer;
  readonly template: HTTPHandler;
  #giveUp: () => void = ignore;

  constructor(template: HTTPHandler, settings: ServerSettings, channel: ListenerChannel) {
    super();
    this.template = template;
    this.server = new ThreadServer(settings, this.gauges, channel);
    this.ready = this.server.start(template).catch((error) => {
      throw startFailed(toError(error));
    });
    this.exited = new Promise((resolve) => {
      this.#giveUp = resolve;
      this.ready.then(() => this.server.stopped).then(resolve, () => resolve());
    });
  }

  /** If this thread were stuck, nobody would be asking. */
  override get responsive(): boolean {
    return true;
  }

  give({ socket }: Incoming): void {
    this.assigned++;
    this.server.accept(socket);
  }

  tell(order: Order): void {
    // As in a worker, orders take effect in order and later, never within the caller's code.
    this.ready.then(() => this.server.obey(order), ignore);
  }

  /** Code in this thread cannot be stopped, only not waited for. */
  kill(): void {
    this.abandoned = true;
    this.#giveUp();
  }
}
