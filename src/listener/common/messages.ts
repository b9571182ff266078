// What the listener and a worker say to each other. Sockets and counts go by other ways.
import type { MessagePort } from 'node:worker_threads';
import type { ListenerStats } from '../../handler/stats.ts';
import type { HandoffAddress, HandoffChoice } from '../handoff/handoff.ts';
import type { PackedTemplate } from '../template/packing.ts';
import type { ServerSettings } from '../worker/thread-server.ts';
import type { ProcessLine } from './hosting.ts';
import type { Lane } from './log-ring.ts';
import type { LogPlan } from './logging.ts';
import type { LineMessage } from './looper-messages.ts';
import type { Publication } from './publication.ts';

export interface WorkerSetup {
  behttpWorker: true;
  port: MessagePort;
  processLine: ProcessLine;
  template: PackedTemplate;
  settings: ServerSettings;
  gauges: SharedArrayBuffer;
  logRing: SharedArrayBuffer;
  mailbox: SharedArrayBuffer;
  logPlans: { log: LogPlan; access: LogPlan };
  workerMemory: number | undefined;
}

/** What any worker can be told, in a thread of its own or in the listener's. */
export type Order =
  | { type: 'windDown' }
  | { type: 'drain'; expected: number }
  | { type: 'quit' }
  | { type: 'cut' }
  | Publication;

export type ToWorker =
  | Order
  | { type: 'handoff'; choice: HandoffChoice; address: HandoffAddress }
  /** A connection was counted as the worker's, and could not be sent. */
  | { type: 'lost' }
  | { type: 'stats'; stats: ListenerStats };

/** There is output in the worker's ring. `spilled` found no room there, and comes after it. */
export interface LogMessage {
  type: 'log';
  spilled?: { lane: Lane; bytes: Uint8Array };
}

export type FromWorker =
  | { type: 'ready' }
  /** `error` is JSON. The worker goes on serving what it has. */
  | { type: 'failed'; error: string }
  | LogMessage
  | LineMessage
  | Publication
  | { type: 'stats' };

export type FromLooper =
  | { type: 'ready'; methods: string[] }
  | { type: 'failed'; error: string }
  | LogMessage
  | LineMessage;
