import { MessageChannel, MessagePort, type Worker } from 'node:worker_threads';
import { ignore, toError } from '../../utils/errors.ts';
import { startTimer } from '../../utils/turn.ts';
import type { Locate } from '../common/hosting.ts';
import { reviveError } from '../common/log-json.ts';
import type { FromWorker, ToWorker } from '../common/messages.ts';
import { HANDOFFS, LAST_RESORT } from '../handoff/choose.ts';
import type { HandoffChoice, Sender } from '../handoff/handoff.ts';
import type { Incoming } from '../handoff/incoming.ts';
import type { PackedTemplate } from '../template/packing.ts';
import type { ServerSettings } from '../worker/thread-server.ts';
import type { Channel } from './channel.ts';
import { LogReceiver } from './log/log-receiver.ts';
import { openLine } from './loopers/loopers.ts';
import { openProcessLine } from './process-calls.ts';
import { spawn } from './spawn.ts';
import { onThreadError } from './thread-errors.ts';
import { ThreadMail } from './thread-mail.ts';
import { startFailed, WorkerHandle } from './worker-handle.ts';

export interface ThreadPlan {
  template: PackedTemplate;
  settings: ServerSettings;
  /** Still being tried while the first workers boot. */
  handoff: Promise<HandoffChoice>;
  /** How many connections it should be able to take in one turn of its loop. */
  burst: number;
  workerMemory: number | undefined;
}

/** How long to wait for a killed thread. One in a blocking native call cannot be hurried. */
const KILL_WAIT_MS = 1000;
const HEAR_REST_MS = 2000;

/** The listener's side of one worker thread. */
export class ThreadWorker extends WorkerHandle {
  readonly id: number;
  readonly ready: Promise<void>;
  readonly exited: Promise<void>;

  readonly #worker: Worker;
  readonly #port: MessagePort;
  readonly #channel: Channel;
  readonly #output: LogReceiver;
  readonly #mail: ThreadMail;
  readonly #onFailure: (worker: WorkerHandle, error: Error) => void;
  #sender: Sender | undefined;
  readonly #reportLost = (): void => this.tell({ type: 'lost' });
  #starting: { resolve(): void; reject(error: Error): void } | undefined;
  #markExited: () => void = ignore;
  #released = false;

  /** `onFailure` hears of what goes wrong once it is ready. Before that, `ready` rejects. */
  constructor(
    plan: ThreadPlan,
    channel: Channel,
    onFailure: (worker: WorkerHandle, error: Error) => void,
  ) {
    super();
    const { port1, port2 } = new MessageChannel();
    this.#output = new LogReceiver(channel.output);
    this.#mail = new ThreadMail(port1, channel);
    this.#worker = spawn({
      behttpWorker: true,
      template: plan.template,
      settings: plan.settings,
      workerMemory: plan.workerMemory,
      port: port2,
      processLine: openProcessLine(channel.locate as Locate),
      gauges: this.gauges.memory,
      logRing: this.#output.ring.memory,
      mailbox: this.#mail.mailbox.memory,
      logPlans: channel.output.plans(),
    });
    this.#output.attach(this.#worker, () => this.#hearRest());
    this.id = this.#worker.threadId;
    this.#port = port1.on('message', (message) => this.#heard(message));
    this.#channel = channel;
    this.#onFailure = onFailure;
    this.exited = new Promise((resolve) => {
      this.#markExited = resolve;
    });
    this.ready = this.#start(plan);
    onThreadError(this.#worker, (error) => this.#failed(error));
    this.#worker.on('exit', (code) => this.#ended(code));
  }

  override get inTransit(): number {
    if (this.abandoned || !this.#sender?.freesDescriptors) return 0;
    return this.assigned - this.gauges.arrived;
  }

  give(incoming: Incoming): void {
    this.assigned++;
    this.#sender?.send(incoming, this.#reportLost);
  }

  tell(message: ToWorker): void {
    const isPort = message.type === 'handoff' && message.address instanceof MessagePort;
    if (message.type === 'publish') this.#mail.send(message);
    else this.#port.postMessage(message, isPort ? [message.address as MessagePort] : []);
  }

  kill(): void {
    if (this.abandoned) return;
    this.abandoned = true;
    void this.#worker.terminate();
    setTimeout(() => this.#release(), KILL_WAIT_MS).unref();
  }

  async #start({ handoff, burst, settings }: ThreadPlan): Promise<void> {
    const late = `it was not ready after ${settings.timeouts.start} ms (timeouts.start).`;
    const timer = startTimer(settings.timeouts.start, () => this.#failed(new Error(late)));
    try {
      await new Promise((resolve, reject) => {
        const connected = handoff.then((choice) => this.#connect(choice, burst)).catch(reject);
        this.#starting = { resolve: () => void connected.then(resolve), reject };
      });
    } catch (error) {
      // `#starting` stays, so that further news of this failure goes no further.
      this.kill();
      throw startFailed(toError(error));
    } finally {
      clearTimeout(timer);
    }
    this.#starting = undefined;
  }

  #connect(choice: HandoffChoice, burst: number): Promise<void> | undefined {
    if (this.abandoned) return undefined;
    try {
      this.#sender = HANDOFFS[choice.name].open(burst);
    } catch (error) {
      if (choice === LAST_RESORT) throw error;
      const fields = { err: toError(error), worker: this.id };
      this.#channel.log.warn(
        fields,
        `A worker uses the ${LAST_RESORT.name} handoff, which is slower`,
      );
      return this.#connect(LAST_RESORT, burst);
    }
    this.tell({ type: 'handoff', choice, address: this.#sender.address });
    return this.#sender.ready;
  }

  #heard(message: FromWorker): void {
    if (message.type === 'log') this.#output.heard(message);
    else if (message.type === 'publish') this.#mail.heard(message);
    else if (message.type === 'line') openLine(message.request);
    else if (message.type === 'failed') this.#failed(reviveError(JSON.parse(message.error)));
    else if (message.type === 'ready') this.#starting?.resolve();
    else void this.#channel.stats().then((stats) => this.tell({ type: 'stats', stats }));
  }

  #hearRest(): void {
    // A worker that is still running could keep this going for ever.
    for (const until = performance.now() + HEAR_REST_MS; performance.now() < until; ) {
      const next = this.#mail.receiveNow();
      if (!next) return;
      this.#heard(next.message as FromWorker);
    }
  }

  #failed(error: Error): void {
    // What it logged before it failed comes first.
    this.#output.read();
    if (this.#starting) this.#starting.reject(error);
    else this.#onFailure(this, error);
  }

  #ended(code: number): void {
    this.abandoned = true;
    if (this.#starting || this.state !== 'draining')
      this.#failed(new Error(`The worker exited with code ${code}.`));
    this.#release();
  }

  #release(): void {
    if (this.#released) return;
    this.#released = true;
    this.#output.detach();
    this.#worker.unref();
    this.#sender?.close();
    this.#port.close();
    this.#markExited();
  }
}
