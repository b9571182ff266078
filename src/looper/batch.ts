import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { type Deferred, defer } from '../utils/turn.ts';

const unsent = new Set<Deferred>();
let sendsAtExit = false;

/** Gathers what one turn has for a port into one message, since waking a thread is the main cost. */
export class Batch<Item> implements Deferred {
  readonly #port: MessagePort;
  #items: Item[] = [];

  constructor(port: MessagePort) {
    this.#port = port;
    if (!sendsAtExit) process.on('exit', sendBatches);
    sendsAtExit = true;
  }

  /** `item` must be cloneable, and must not change any more. */
  add(item: Item): void {
    if (this.#items.push(item) > 1) return;
    unsent.add(this);
    defer(this);
  }

  atTurnEnd(): void {
    if (!unsent.delete(this)) return;
    const items = this.#items;
    this.#items = [];
    this.#port.postMessage(items);
  }
}

/** Sends all of this thread's batches without waiting for the turn's end. */
export function sendBatches(): void {
  for (const batch of unsent) batch.atTurnEnd();
}

/** Passes `receive` the messages that have been sent to `port`, without waiting for their events. */
export function receiveRest<Message>(
  port: MessagePort,
  receive: (message: Message) => void,
  time = Infinity,
): void {
  for (const until = performance.now() + time; performance.now() < until; ) {
    const next = receiveMessageOnPort(port);
    if (!next) return;
    receive(next.message);
  }
}
