// What the listener's thread and a looper's say to each other. Calls go by ports of their own.
import type { MessagePort } from 'node:worker_threads';
import type { ClassAddress } from '../../handler/registry.ts';
import type { LineRequest } from '../../looper/directory.ts';
import type { LogPlan } from './logging.ts';

export interface LooperSetup {
  /** As in a worker, loading a program ends at its `Run()`. */
  behttpWorker: true;
  port: MessagePort;
  address: ClassAddress;
  env: LineRequest['env'];
  pulse: SharedArrayBuffer;
  logRing: SharedArrayBuffer;
  logPlan: LogPlan;
}

export type ToLooper =
  { type: 'serve'; calls: MessagePort } | { type: 'logPlan'; plan: LogPlan } | { type: 'quit' };

export interface LineMessage {
  type: 'line';
  request: LineRequest;
}

/** The arguments of `postMessage` that pass a request on, with its ports. */
export function lineMessage(request: LineRequest): [LineMessage, MessagePort[]] {
  return [{ type: 'line', request }, [request.calls, request.notices]];
}
