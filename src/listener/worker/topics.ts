import type { Logger } from '../../handler/server.ts';
import { toError } from '../../utils/errors.ts';
import { checkArgument, is } from '../../utils/options.ts';
import { isPromise } from '../../utils/settle.ts';
import type { Mailbox } from '../common/mailbox.ts';

type Receiver = (message: unknown) => unknown;

/** The subscribers in one thread. */
export class Topics {
  readonly #subscribers = new Map<string, Set<{ receive: Receiver }>>();
  readonly #log: Logger;
  readonly #mailbox: Mailbox | undefined;

  constructor(log: Logger, mailbox: Mailbox | undefined) {
    this.#log = log;
    this.#mailbox = mailbox;
  }

  subscribe(topic: string, receive: Receiver): () => void {
    checkArgument('Subscribe: the topic', topic, is.string);
    checkArgument('Subscribe: the receiver', receive, is.function);
    const subscribers = this.#subscribers.get(topic) ?? new Set();
    const subscription = { receive };
    this.#subscribers.set(topic, subscribers.add(subscription));
    this.#mailbox?.countSubscribers(topic, 1);
    return () => {
      if (!subscribers.delete(subscription)) return;
      this.#mailbox?.countSubscribers(topic, -1);
      if (subscribers.size === 0) this.#subscribers.delete(topic);
    };
  }

  /** One subscriber's failure does not keep the message from the others. */
  deliver(topic: string, message: unknown): void {
    const report = (error: unknown): void =>
      this.#log.error({ err: toError(error), topic }, 'A subscriber failed');
    for (const { receive } of this.#subscribers.get(topic) ?? []) {
      try {
        const result = receive(message);
        if (isPromise(result)) result.then(undefined, report);
      } catch (error) {
        report(error);
      }
    }
  }
}
