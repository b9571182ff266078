// The entry point of a looper's thread.
import { Server } from 'node:net';
import { workerData } from 'node:worker_threads';
import { classAt } from '../../handler/registry.ts';
import { useDirectory } from '../../looper/directory.ts';
import type { Looper } from '../../looper/looper.ts';
import { MessageLoop, running } from '../../looper/message-loop.ts';
import { Pulse } from '../../looper/pulse.ts';
import { errorToJSON } from '../common/log-json.ts';
import { type LooperSetup, lineMessage, type ToLooper } from '../common/looper-messages.ts';
import type { FromLooper } from '../common/messages.ts';
import { endLoading, importModule, loadClass } from '../template/loader.ts';
import { LogSender } from './log/log-sender.ts';
import { workerLogger } from './log/loggers.ts';

const { port, address, ...setup } = workerData as LooperSetup;
const loop = new MessageLoop(address.name, new Pulse(setup.pulse));
const output = new LogSender(setup.logRing, tell);
let log = workerLogger(output, setup.logPlan);
let isLoading = true;

function tell(message: FromLooper): void {
  port.postMessage(message);
}

function fail(error: unknown): void {
  loop.stop();
  tell({ type: 'failed', error: errorToJSON(error) });
}

function obey(order: ToLooper): void {
  if (order.type === 'serve') loop.serve(order.calls);
  else if (order.type === 'logPlan') log = workerLogger(output, order.plan);
  else void loop.quit().then(() => process.exit(0));
}

/** The class may share a module with a program, whose messages are for its own thread to send. */
function isReplay(): boolean {
  if (!isLoading || !classAt(address)) return false;
  void endLoading();
  return true;
}

/** Nor must that program's HTTP server open a port from here, beside the listener's guards. */
function ignoreHTTPListen(): void {
  const { listen } = Server.prototype;
  Server.prototype.listen = function (this: Server, ...args: unknown[]) {
    if (!('closeIdleConnections' in this || 'updateSettings' in this))
      return Reflect.apply(listen, this, args);
    if (isLoading) void endLoading();
    else log.warn({ looper: address.name }, "listen() opens no HTTP port in a looper's thread");
    return this;
  };
}

async function start(): Promise<void> {
  if (!classAt(address)) await importModule(address.url, { onlyInWorkers: true });
  const looperClass = (await loadClass(address)) as unknown as new () => Looper;
  isLoading = false;
  running.looperClass = looperClass;
  tell({ type: 'ready', methods: await loop.start(looperClass) });
}

output.carryConsole();
Object.assign(process.env, setup.env);
ignoreHTTPListen();
useDirectory({
  get log() {
    return log;
  },
  open: (request) => port.postMessage(...lineMessage(request)),
  isReplay,
});
// An unhandled rejection arrives here too.
process.on('uncaughtException', fail);
port.on('message', obey);
start().catch(fail);
