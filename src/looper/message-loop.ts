import { performance } from 'node:perf_hooks';
import type { MessagePort } from 'node:worker_threads';
import { ignore, toError } from '../utils/errors.ts';
import { isPromise } from '../utils/settle.ts';
import { receiveRest, sendBatches } from './batch.ts';
import { Caller } from './caller.ts';
import {
  busy,
  type Call,
  LOOPER_LIMIT,
  packThrown,
  snapshot,
  thrownSize,
  unpackThrown,
} from './crossing.ts';
import { directory } from './directory.ts';
import type { Looper } from './looper.ts';
import { methodsOf, noSuchMethod } from './methods.ts';
import { PULSE_MS, type Pulse } from './pulse.ts';

/** After this long a queue gives way, so that its first answers do not wait for its last. */
const SLICE_MS = 5;

/** The class whose code this thread is known to be running. */
export const running: { looperClass: object | undefined } = { looperClass: undefined };

/** Takes calls, or a receipt for so many bytes of answers. */
type Receive = (message: Call[] | number) => void;

interface Waiting {
  call: Call;
  caller: Caller<Waiting>;
  next: Waiting | undefined;
}

/** One instance of a looper and its queue: in its own thread, or with `workers: 0` in the caller's. */
export class MessageLoop {
  readonly #name: string;
  readonly #pulse: Pulse;
  readonly #ports = new Map<MessagePort, { caller: Caller<Waiting>; receive: Receive }>();
  readonly #queued = { messages: 0, bytes: 0 };
  #looper!: Looper;
  #methods = new Map<string, number>();
  #first: Waiting | undefined;
  #last: Waiting | undefined;
  /** Also while it starts, and for good once it has stopped. */
  #isBusy = true;
  #isStopped = false;
  #whenIdle: () => void = ignore;
  #timer: NodeJS.Timeout | undefined;

  constructor(name: string, pulse: Pulse) {
    this.#name = name;
    this.#pulse = pulse;
  }

  /** Resolves to the names of the methods, in the order by which the pulse knows them. */
  async start(looperClass: new () => Looper): Promise<string[]> {
    this.#looper = new looperClass();
    const names = methodsOf(this.#looper);
    this.#methods = new Map(names.map((name, index) => [name, index]));
    await this.#looper.ThreadStarted();
    if (this.#isStopped) return names;
    this.#timer = setInterval(() => this.#isBusy || this.#pulse.beat(), PULSE_MS).unref();
    setImmediate(() => this.#work());
    return names;
  }

  serve(port: MessagePort): void {
    const caller = new Caller<Waiting>(port);
    const receive: Receive = (message) => {
      if (typeof message === 'number') caller.hasRead(message);
      else for (const call of message) this.#enqueue(call, caller);
      this.#goOn(caller);
    };
    this.#ports.set(port, { caller, receive });
    port.on('message', receive).on('close', () => {
      this.#ports.delete(port);
      this.#excuse(caller);
    });
    port.unref();
  }

  /** Takes what has been sent so far, and then runs ThreadQuitting. */
  async quit(): Promise<void> {
    for (const [port, { caller, receive }] of this.#ports) {
      receiveRest(port.off('message', receive), receive);
      this.#excuse(caller);
    }
    if (this.#isBusy) await new Promise<void>((resolve) => (this.#whenIdle = resolve));
    this.#isBusy = true;
    try {
      await this.#looper.ThreadQuitting();
    } catch (error) {
      directory().log.error({ err: toError(error), looper: this.#name }, 'ThreadQuitting failed');
    }
  }

  /** Sends the answers that it has, and takes no further message. */
  stop(): void {
    this.#isStopped = true;
    this.#isBusy = true;
    clearInterval(this.#timer);
    sendBatches();
    for (const port of this.#ports.keys()) port.close();
  }

  #excuse(caller: Caller<Waiting>): void {
    caller.isExcused = true;
    this.#goOn(caller);
  }

  /** What was held back goes to the front, since the caller's later messages may be in the queue. */
  #goOn(caller: Caller<Waiting>): void {
    while (caller.held.length > 0 && !caller.isBehind) {
      const waiting = caller.held.pop() as Waiting;
      if (!this.#first) this.#last = waiting;
      waiting.next = this.#first;
      this.#first = waiting;
    }
    if (!this.#isBusy) void this.#work();
  }

  #enqueue(call: Call, caller: Caller<Waiting>): void {
    const queued = this.#queued;
    const [id, , , size] = call;
    if (queued.messages >= LOOPER_LIMIT.messages || queued.bytes + size > LOOPER_LIMIT.bytes) {
      caller.answer([id, packThrown(busy(this.#name)), true]);
      return;
    }
    queued.messages++;
    queued.bytes += size;
    const waiting = { call, caller, next: undefined };
    if (this.#first && this.#last) this.#last.next = waiting;
    else this.#first = waiting;
    this.#last = waiting;
  }

  async #work(): Promise<void> {
    this.#isBusy = true;
    let until = performance.now() + SLICE_MS;
    while (this.#first && !this.#isStopped) {
      const waiting = this.#first;
      const { call, caller } = waiting;
      this.#first = waiting.next;
      if (caller.isBehind) {
        waiting.next = undefined;
        caller.held.push(waiting);
        continue;
      }
      try {
        const result = this.#dispatch(call);
        this.#answer(caller, call, isPromise(result) ? await result : result);
      } catch (error) {
        this.#fail(caller, call, error);
      }
      this.#queued.messages--;
      this.#queued.bytes -= call[3];
      if (performance.now() < until) continue;
      this.#pulse.beat();
      await new Promise(setImmediate);
      until = performance.now() + SLICE_MS;
    }
    if (this.#isStopped) return;
    this.#last = undefined;
    this.#isBusy = false;
    this.#pulse.beat();
    this.#whenIdle();
  }

  #dispatch([, what, args]: Call): unknown {
    const index = this.#methods.get(what);
    if (index === undefined) throw noSuchMethod(this.#name, what);
    this.#pulse.beat(index);
    const before = running.looperClass;
    running.looperClass = this.#looper.constructor;
    try {
      return Reflect.apply(Reflect.get(this.#looper, what), this.#looper, args);
    } finally {
      running.looperClass = before;
    }
  }

  /** A post is answered too, since its sender counts what is under way. */
  #answer(caller: Caller<Waiting>, [id, what, , , isPost]: Call, result: unknown): void {
    if (isPost) {
      caller.answer([id, undefined]);
      return;
    }
    const describe = (): string => `The result of ${this.#name}.${what}()`;
    const { copy, size } = snapshot([result], describe);
    caller.answer([id, copy[0]], size);
  }

  #fail(caller: Caller<Waiting>, [id, what, , , isPost]: Call, error: unknown): void {
    const thrown = packThrown(error);
    if (!isPost) {
      caller.answer([id, thrown, true], thrownSize(thrown));
      return;
    }
    // Its sender may be gone. The copy is safe to look at, whatever was thrown.
    const fields = { err: toError(unpackThrown(thrown)), looper: this.#name, what };
    directory().log.error(fields, 'A posted message failed');
    caller.answer([id, undefined]);
  }
}
