// What a hosted program, which believes that it has a process to itself, needs from the main thread.
import type { AddressInfo } from 'node:net';
import type { MessagePort } from 'node:worker_threads';

/** The address that a program gave to `listen()`. */
export interface WantedAddress {
  port?: number;
  host?: string;
  path?: string;
  /** What it tried a moment before, with a server that it has closed again. */
  tried?: WantedAddress;
}

/** As `server.address()` has it. */
export type BoundAddress = AddressInfo | string;

/** Tells where the listener is. One that has waited for its module opens its port first. */
export type Locate = (wanted: WantedAddress | undefined) => BoundAddress | Promise<BoundAddress>;

/** What only the main thread can do. */
export interface ProcessCalls {
  locate: Locate;
  chdir(folder: string): string;
  /** The current folder as it was before any program changed it. */
  startFolder(): string;
  umask(mask: string | number): number;
  setTimeZone(zone: string | undefined): void;
  /** Starts or stops passing a signal on to this worker. One that nobody takes has its usual effect. */
  forward(signal: NodeJS.Signals): void;
  stopForwarding(signal: NodeJS.Signals): void;
  /** The modules that a worker has waited for in vain to call `listen()`. */
  notListening(): Set<string>;
  noteNotListening(module: string): void;
  /** The signal that the process is quitting for. */
  quitSignal(): NodeJS.Signals | undefined;
}

export interface ProcessCall {
  name: keyof ProcessCalls;
  argument: unknown;
}

export type ProcessMessage =
  | { type: 'result'; value: unknown }
  /** Cloning drops an error's `code` and the like, so they travel beside it. */
  | { type: 'error'; error: Error; fields: object }
  | { type: 'signal'; signal: NodeJS.Signals };

/** A worker's end of its line to the main thread. */
export interface ProcessLine {
  port: MessagePort;
  /** Set when the answer to a call has been posted. */
  answered: Int32Array;
  /** Set once a program in any worker has changed the current folder. */
  moved: Int32Array;
  /** Whether the time zone that the worker starts in is one that a program has set. */
  hasProgramZone: boolean;
}
