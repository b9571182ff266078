// Node lets only the main thread change the process, so it does that for the programs in workers.
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { toError } from '../../utils/errors.ts';
import type {
  Locate,
  ProcessCall,
  ProcessCalls,
  ProcessLine,
  ProcessMessage,
} from '../common/hosting.ts';
import { findRelease, relocate } from '../template/releases.ts';

/** A program that sets one zone needs two. More are for programs that take turns at it. */
const MOST_STARTS = 3;

const moved = newFlag();
const hearers = new Map<NodeJS.Signals, Set<MessagePort>>();
const notListening = new Set<string>();
let startFolder: string | undefined;
let hasProgramZone = false;
let quitSignal: NodeJS.Signals | undefined;

export function noteQuitSignal(signal: NodeJS.Signals): void {
  quitSignal ??= signal;
}

/** The line closes with the thread that is given it. */
export function openProcessLine(locate: Locate): ProcessLine {
  const { port1: port, port2 } = new MessageChannel();
  const answered = newFlag();
  const calls = callsFor(port, locate);
  port.on('message', async (call: ProcessCall) => {
    port.postMessage(await answer(calls, call));
    Atomics.store(answered, 0, 1);
    Atomics.notify(answered, 0);
  });
  port.once('close', () => {
    for (const signal of hearers.keys()) stopForwarding(signal, port);
  });
  port.unref();
  return { port: port2, answered, moved, hasProgramZone };
}

/** A thread keeps the time zone that it began in, so one whose program sets another starts anew. */
export async function startInTimeZone(start: () => Promise<void>): Promise<void> {
  for (let starts = 1; ; starts++) {
    const zone = process.env.TZ;
    try {
      return await start();
    } catch (error) {
      if (process.env.TZ === zone || starts === MOST_STARTS) throw error;
    }
  }
}

async function answer(calls: ProcessCalls, call: ProcessCall): Promise<ProcessMessage> {
  try {
    return { type: 'result', value: await calls[call.name](call.argument as never) };
  } catch (thrown) {
    const error = toError(thrown);
    return { type: 'error', error, fields: { ...error } };
  }
}

function callsFor(port: MessagePort, locate: Locate): ProcessCalls {
  return {
    locate,
    chdir(folder) {
      startFolder ??= process.cwd();
      Atomics.store(moved, 0, 1);
      process.chdir(folder);
      return process.cwd();
    },
    startFolder: () => relocate(startFolder ?? process.cwd(), findRelease()),
    umask: (mask) => process.umask(mask),
    setTimeZone(zone) {
      hasProgramZone = true;
      if (zone === undefined) delete process.env.TZ;
      else process.env.TZ = zone;
    },
    forward(signal) {
      if (!hearers.has(signal)) process.on(signal, passOn);
      hearers.set(signal, (hearers.get(signal) ?? new Set()).add(port));
    },
    stopForwarding: (signal) => stopForwarding(signal, port),
    notListening: () => notListening,
    noteNotListening: (module) => void notListening.add(module),
    quitSignal: () => quitSignal,
  };
}

function passOn(signal: NodeJS.Signals): void {
  for (const port of hearers.get(signal) ?? []) port.postMessage({ type: 'signal', signal });
}

function stopForwarding(signal: NodeJS.Signals, port: MessagePort): void {
  const ports = hearers.get(signal);
  if (!ports?.delete(port) || ports.size > 0) return;
  hearers.delete(signal);
  process.off(signal, passOn);
}

function newFlag(): Int32Array {
  return new Int32Array(new SharedArrayBuffer(4));
}
