// What the listener and a worker say to each other. Sockets and counts go by other ways.
import type { MessagePort } from 'node:worker_threads';
import type { HandoffName, ListenerStats } from '../../handler/stats.ts';
import type { HandoffAddress } from '../handoff/handoff.ts';
import type { PackedTemplate } from '../template/packing.ts';
import type { ServerSettings } from '../worker/thread-server.ts';
import type { LogRecord } from './logging.ts';

export interface WorkerSetup {
  behttpWorker: true;
  port: MessagePort;
  template: PackedTemplate;
  settings: ServerSettings;
  gauges: SharedArrayBuffer;
  logLevel: string;
  accessLogLevel: string | undefined;
  workerMemory: number | undefined;
}

/** What any worker can be told, in a thread of its own or in the listener's. */
export type Order =
  | { type: 'windDown' }
  | { type: 'drain'; expected: number }
  | { type: 'quit' }
  | { type: 'cut' }
  | { type: 'publish'; topic: string; message: unknown };

export type ToWorker =
  | Order
  | { type: 'handoff'; name: HandoffName; address: HandoffAddress }
  /** A connection was counted as the worker's, and could not be sent. */
  | { type: 'lost' }
  | { type: 'stats'; stats: ListenerStats };

export type FromWorker =
  | { type: 'ready' }
  /** `error` is JSON. The worker goes on serving what it has. */
  | { type: 'failed'; error: string }
  | { type: 'log' | 'access'; record: LogRecord }
  | { type: 'publish'; topic: string; message: unknown }
  | { type: 'stats' };
