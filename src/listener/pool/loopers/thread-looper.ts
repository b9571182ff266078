import { existsSync } from 'node:fs';
import { MessageChannel, type MessagePort, type Worker } from 'node:worker_threads';
import type { ClassAddress } from '../../../handler/registry.ts';
import { receiveRest } from '../../../looper/batch.ts';
import type { LineRequest } from '../../../looper/directory.ts';
import { reasonOf, reviveError } from '../../common/log-json.ts';
import type { LooperSetup, ToLooper } from '../../common/looper-messages.ts';
import type { FromLooper } from '../../common/messages.ts';
import { behttpIn, findRelease, relocate } from '../../template/releases.ts';
import { LogReceiver } from '../log/log-receiver.ts';
import { startThread } from '../spawn.ts';
import { onThreadError } from '../thread-errors.ts';
import type { Hosts } from './hosts.ts';
import { SupervisedLooper } from './supervised.ts';

/** How long to wait for a killed thread. One in a blocking native call cannot be hurried. */
const KILL_WAIT_MS = 1000;
/** A looper that prints without end could otherwise keep the listener reading for ever. */
const HEAR_REST_MS = 2000;

/** The listener's side of a looper's thread. */
export class ThreadLooper extends SupervisedLooper {
  readonly #output = new LogReceiver(this.hosts);
  readonly #port: MessagePort;
  readonly #openLine: (request: LineRequest) => void;
  #worker: Worker | undefined;

  /** `openLine` gets this looper's requests for others. */
  constructor(
    request: LineRequest,
    address: ClassAddress,
    hosts: Hosts,
    openLine: (request: LineRequest) => void,
  ) {
    super(request.name, hosts);
    const { port1, port2 } = new MessageChannel();
    this.#openLine = openLine;
    this.#port = port1.on('message', this.#heard);
    port1.unref();
    hosts.followers.add(this.#sendLogPlan);
    try {
      this.#watch(this.#spawn(request, address, port2));
    } catch (error) {
      // Later, so that the line which asked for it hears of this.
      queueMicrotask(() => this.fail(`failed to start: ${reasonOf(error)}`, error));
    }
  }

  protected serve(calls: MessagePort): void {
    this.#tell({ type: 'serve', calls }, [calls]);
  }

  protected askToQuit(): void {
    this.#tell({ type: 'quit' });
  }

  protected async stop(): Promise<void> {
    this.hosts.followers.delete(this.#sendLogPlan);
    // What it logged before it failed comes first.
    this.#output.read();
    await new Promise((resolve) => {
      const timer = setTimeout(resolve, KILL_WAIT_MS);
      void Promise.resolve(this.#worker?.terminate()).then(() => resolve(clearTimeout(timer)));
    });
    this.#worker?.unref();
    this.#output.detach();
    this.#port.close();
  }

  /** Its code comes from the sender's release, for as long as that is there. */
  #spawn({ folder, env }: LineRequest, address: ClassAddress, port: MessagePort): Worker {
    const release = findRelease([address.url]);
    const isThere = (url: string): boolean => !url.startsWith('file:') || existsSync(new URL(url));
    const stays = isThere(folder) && isThere(address.url);
    const workerData: LooperSetup = {
      behttpWorker: true,
      port,
      address: stays ? address : { ...address, url: relocate(address.url, release) },
      env,
      pulse: this.pulse.memory,
      logRing: this.#output.ring.memory,
      logPlan: this.hosts.logPlan,
    };
    const options = { workerData, transferList: [port] };
    return startThread('looper-thread.js', stays ? folder : behttpIn(release), release, options);
  }

  #watch(worker: Worker): void {
    this.#worker = worker;
    this.#output.attach(worker, () => receiveRest(this.#port, this.#heard, HEAR_REST_MS));
    onThreadError(worker, (error) => this.threw(error));
    worker.on('exit', (code) => {
      if (this.state === 'quitting' && code === 0) this.hasQuit();
      else this.fail(`exited with code ${code}`);
    });
    worker.unref();
  }

  readonly #heard = (message: FromLooper): void => {
    if (message.type === 'log') this.#output.heard(message);
    else if (message.type === 'line') this.#openLine(message.request);
    else if (message.type === 'ready') this.started(message.methods);
    else this.threw(reviveError(JSON.parse(message.error)));
  };

  readonly #sendLogPlan = (): void => this.#tell({ type: 'logPlan', plan: this.hosts.logPlan });

  #tell(order: ToLooper, ports: MessagePort[] = []): void {
    this.#port.postMessage(order, ports);
  }
}
