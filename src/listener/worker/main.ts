// The entry point of a worker thread.
import { setTimeout as delay } from 'node:timers/promises';
import { getHeapStatistics } from 'node:v8';
import { workerData } from 'node:worker_threads';
import type { ListenerStats } from '../../handler/stats.ts';
import { useDirectory } from '../../looper/directory.ts';
import { Gauges } from '../common/gauges.ts';
import { errorToJSON } from '../common/log-json.ts';
import { lineMessage } from '../common/looper-messages.ts';
import { Mailbox } from '../common/mailbox.ts';
import type { FromWorker, ToWorker, WorkerSetup } from '../common/messages.ts';
import { HANDOFFS } from '../handoff/choose.ts';
import { unpackTemplate } from '../template/packing.ts';
import { LogSender } from './log/log-sender.ts';
import { workerAccessLog, workerLogger } from './log/loggers.ts';
import { callMain, keepStartFolder } from './main-thread.ts';
import { ThreadServer } from './thread-server.ts';

/** V8 lets about this much in dead Buffers pile up before it collects them. */
const UNCOLLECTED_BYTES = 64 * 1024 * 1024;

const setup = workerData as WorkerSetup;
const awaitingStats: ((stats: ListenerStats) => void)[] = [];
const mailbox = new Mailbox(setup.mailbox);
const output = new LogSender(setup.logRing, tell);
output.carryConsole();
keepStartFolder();
/** Resolves to the function that closes this end of the handoff. */
let receiving: Promise<() => void> | undefined;

const server = new ThreadServer(setup.settings, new Gauges(setup.gauges), {
  log: workerLogger(output, setup.logPlans.log),
  accessLog: workerAccessLog(output, setup.logPlans.access),
  mailbox,
  publish(publication) {
    if (!mailbox.post('fromWorker', publication.size, () => tell(publication)))
      mailbox.countDropped();
  },
  fail,
  locate: (wanted) => callMain('locate', wanted),
  stopReceiving: async () => (await receiving)?.(),
  stats() {
    tell({ type: 'stats' });
    return new Promise((resolve) => awaitingStats.push(resolve));
  },
});
useDirectory({
  log: server.log,
  open: (request) => setup.port.postMessage(...lineMessage(request)),
});

function tell(message: FromWorker): void {
  setup.port.postMessage(message);
}

function fail(error: unknown): void {
  tell({ type: 'failed', error: errorToJSON(error) });
}

/** Other modules may still be loading, and a thread that is ended as it opens a file leaks that. */
async function failToStart(error: unknown): Promise<void> {
  const isReading = (): boolean => process.getActiveResourcesInfo().includes('FSReqPromise');
  for (let waits = 0; waits < 100 && isReading(); waits++) await delay(5);
  fail(error);
}

function obey(message: ToWorker): void {
  if (message.type === 'stats') {
    awaitingStats.shift()?.(message.stats);
  } else if (message.type === 'lost') {
    server.accept(undefined);
  } else if (message.type === 'handoff') {
    const { name, bare } = message.choice;
    // Not sooner, for a program that is starting is watched for running out of work.
    receiving = started.then(() =>
      HANDOFFS[name].receive(message.address, server.accept.bind(server), bare),
    );
    receiving.then(() => tell({ type: 'ready' }), failToStart);
  } else {
    if (message.type === 'publish') mailbox.arrived('toWorker', message.size);
    server.obey(message);
  }
}

async function exit(): Promise<void> {
  // What a preloaded module printed may still be on its way, and exiting would drop it.
  for (const stream of [process.stdout, process.stderr]) {
    if (stream.writableLength > 0) await new Promise((resolve) => stream.write('', resolve));
  }
  process.exit(0);
}

/** V8 enforces the limit on its heap, but Buffers live outside that. */
function watchBuffers(limit: number): void {
  const timer = setInterval(() => {
    if (getHeapStatistics().external_memory <= limit + UNCOLLECTED_BYTES) return;
    clearInterval(timer);
    fail(new Error(`The worker holds more than ${limit} bytes in Buffers (workerMemory)`));
  }, 250);
}

// An unhandled rejection arrives here too.
process.on('uncaughtException', (error) => server.host.catchesExceptions || fail(error));
setup.port.on('message', obey);
if (setup.workerMemory !== undefined) watchBuffers(setup.workerMemory);
void server.stopped.then(exit);

const started = unpackTemplate(setup.template).then((template) => server.start(template));
started.catch(failToStart);
