import type { Logger } from '../../handler/server.ts';
import { BehttpError, toError } from '../../utils/errors.ts';
import { checkArgument, is } from '../../utils/options.ts';
import { isPromise } from '../../utils/settle.ts';

type Receiver = (message: unknown) => unknown;

/** The subscribers in one thread. */
export class Topics {
  readonly #subscribers = new Map<string, Set<{ receive: Receiver }>>();
  readonly #log: Logger;

  constructor(log: Logger) {
    this.#log = log;
  }

  subscribe(topic: string, receive: Receiver): () => void {
    checkArgument('Subscribe: the topic', topic, is.string);
    checkArgument('Subscribe: the receiver', receive, is.function);
    const subscribers = this.#subscribers.get(topic) ?? new Set();
    const subscription = { receive };
    this.#subscribers.set(topic, subscribers.add(subscription));
    return () => {
      if (subscribers.delete(subscription) && subscribers.size === 0)
        this.#subscribers.delete(topic);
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

/** Runs `send`, and turns its failure to clone a message into an error of ours. */
export function publishing(topic: string, send: () => void): void {
  checkArgument('Publish: the topic', topic, is.string);
  try {
    send();
  } catch (cause) {
    const message = `A message for "${topic}" cannot cross threads: ${toError(cause).message}`;
    throw new BehttpError('BEHTTP_NOT_CLONEABLE', `${message} Publish plain data.`, { cause });
  }
}
