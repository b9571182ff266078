import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { addressOf } from '../handler/registry.ts';
import { ignore } from '../utils/errors.ts';
import { Batch, receiveRest } from './batch.ts';
import {
  type Answer,
  busy,
  type Call,
  looperEnded,
  RECEIPT,
  SENDER_LIMIT,
  snapshot,
  type Thrown,
  unpackThrown,
} from './crossing.ts';
import { directory } from './directory.ts';

type Settle = (outcome: unknown) => void;

/** One thread's connection to one instance of a looper. It goes straight to that looper's thread. */
export class Line {
  /** The looper has ended, and a further message needs a new line. */
  ended = false;

  readonly #name: string;
  readonly #calls: MessagePort;
  readonly #notices: MessagePort;
  readonly #batch: Batch<Call>;
  readonly #unanswered = new Map<number, { resolve?: Settle; reject: Settle; size: number }>();
  #bytes = 0;
  #lastId = 0;

  constructor(looperClass: { name: string }) {
    const [calls, notices] = [new MessageChannel(), new MessageChannel()];
    const name = looperClass.name || 'without a name';
    this.#name = name;
    this.#calls = calls.port1;
    this.#notices = notices.port1;
    this.#batch = new Batch(calls.port1);
    this.#calls.on('message', this.#answered).on('messageerror', this.#broke).unref();
    // The looper's own port stays open if it is stuck in native code, and cannot tell why it closed.
    this.#notices.on('message', (why: Thrown) => this.#end(unpackThrown(why)));
    this.#notices.on('close', this.#broke).unref();
    const request = {
      name,
      address: addressOf(looperClass),
      folder: new URL('.', import.meta.url).href,
      env: { ...process.env },
      calls: calls.port2,
      notices: notices.port2,
    };
    directory().open(request, looperClass);
  }

  /** Throws if the message cannot be sent. Without `resolve`, the looper logs what it throws. */
  send(what: string, args: unknown[], resolve: Settle | undefined, reject: Settle): void {
    const waiting = this.#unanswered.size;
    if (waiting >= SENDER_LIMIT.messages) throw busy(this.#name);
    const describe = (): string => `An argument of ${this.#name}.${what}()`;
    const { copy, size } = snapshot(args, describe);
    if (this.#bytes + size > SENDER_LIMIT.bytes) throw busy(this.#name);
    // Only a message that is under way keeps the process alive.
    if (waiting === 0) this.#notices.ref();
    this.#bytes += size;
    this.#unanswered.set(++this.#lastId, { resolve, reject, size });
    this.#batch.add([this.#lastId, what, copy, size, resolve === undefined]);
  }

  readonly #answered = (answers: Answer[]): void => {
    for (const answer of answers) {
      const call = this.#unanswered.get(answer[0]);
      if (!call) {
        if (answer[0] === RECEIPT) this.#calls.postMessage(answer[1]);
        continue;
      }
      this.#unanswered.delete(answer[0]);
      this.#bytes -= call.size;
      if (answer.length === 3) call.reject(unpackThrown(answer[1]));
      else call.resolve?.(answer[1]);
      // The Map's abandoned tables would keep the whole request alive: see Roster.
      call.resolve = call.reject = ignore;
    }
    if (this.#unanswered.size === 0) this.#notices.unref();
  };

  readonly #broke = (cause?: unknown): void =>
    this.#end(looperEnded(this.#name, 'cannot be reached any more', cause));

  #end(error: unknown): void {
    if (this.ended) return;
    this.ended = true;
    try {
      receiveRest(this.#calls, this.#answered);
    } catch {
      // The calls whose answers cannot be read are among those that are rejected.
    }
    this.#calls.close();
    this.#notices.close();
    for (const { reject } of this.#unanswered.values()) reject(error);
    this.#unanswered.clear();
  }
}
