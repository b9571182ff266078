import { Buffer } from 'node:buffer';
import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import type { HandoffName } from '../../handler/stats.ts';
import { BehttpError, ignore } from '../../utils/errors.ts';
import { descriptor } from './descriptor.ts';
import type { Arrival, Handoff, HandoffChoice } from './handoff.ts';
import { Incoming } from './incoming.ts';
import { acceptHandles, hasBareHandles } from './natives.ts';
import { relay } from './relay.ts';
import { transfer } from './transfer.ts';
import { streamOf, type Transport } from './transport.ts';

/** Fastest first. */
export const HANDOFFS: Readonly<Record<HandoffName, Handoff>> = { transfer, descriptor, relay };

/** It needs nothing of Node's internals or of the system, so it needs no trial. */
export const LAST_RESORT: HandoffChoice = { name: 'relay', bare: false };

const TRIAL_MS = 5000;
const GREETING = 'behttp';
const ECHOES = 4;
/** More than the system takes in one write. */
const PADDING_BYTES = 4 * 1024 * 1024;

const working = new Map<HandoffName, HandoffChoice>([['relay', LAST_RESORT]]);

/** The wanted handoff, or for `auto` the first, provided that it works when tried. */
export async function chooseHandoff(
  wanted: HandoffName | 'auto',
  isUnixSocket: boolean,
): Promise<HandoffChoice> {
  const candidates = wanted === 'auto' ? (Object.keys(HANDOFFS) as HandoffName[]) : [wanted];
  for (const name of candidates) {
    if (name === 'transfer' && isUnixSocket) continue;
    if (name === 'descriptor' && process.platform === 'win32') continue;
    for (const bare of [true, false]) {
      if (!working.has(name) && (await works({ name, bare }))) working.set(name, { name, bare });
    }
    const choice = working.get(name);
    if (choice) return choice;
  }
  const where = `${isUnixSocket ? 'for a Unix socket ' : ''}with Node ${process.version} on this system`;
  throw new BehttpError(
    'BEHTTP_HANDOFF_UNAVAILABLE',
    `The handoff "${wanted}" does not work ${where}. Use "auto".`,
  );
}

async function works(choice: HandoffChoice): Promise<boolean> {
  const cleanUps: (() => void)[] = [];
  const passed = await new Promise<boolean>((resolve) => {
    const timer = setTimeout(resolve, TRIAL_MS, false);
    cleanUps.push(() => clearTimeout(timer));
    handOver(choice, cleanUps).then(resolve, () => resolve(false));
  });
  for (const cleanUp of cleanUps) cleanUp();
  return passed;
}

/** Hands a real connection from this thread to itself, and has it echo a greeting. */
async function handOver({ name, bare }: HandoffChoice, cleanUps: (() => void)[]): Promise<boolean> {
  const server = createServer({ pauseOnConnect: true });
  cleanUps.push(() => server.close());
  await once(server.listen({ port: 0, host: '127.0.0.1', exclusive: true }), 'listening');
  if (bare && !hasBareHandles(server)) return false;

  const echo: Arrival = (socket) => {
    if (!socket) return void client.destroy();
    cleanUps.push(() => socket.destroy());
    socket.on('error', ignore).on('data', (bytes) => {
      echoInEveryWay(socket, bytes).catch(() => client.destroy());
    });
    socket.resume();
  };
  const sender = HANDOFFS[name].open(1);
  cleanUps.push(() => sender.close());
  const receiving = HANDOFFS[name].receive(sender.address, echo, bare);
  await Promise.all([sender.ready, receiving.then((close) => cleanUps.push(close))]);

  const send = (incoming: Incoming): void => sender.send(incoming, () => client.destroy());
  if (bare) acceptHandles(server, (handle) => send(new Incoming(handle)));
  else server.on('connection', (socket) => send(new Incoming(socket)));
  const client = connect((server.address() as AddressInfo).port, '127.0.0.1');
  cleanUps.push(() => client.destroy());
  const echoes = GREETING.repeat(ECHOES);
  let [start, length] = ['', 0];
  client.on('data', (bytes: Buffer) => {
    start += bytes.toString('latin1', 0, echoes.length - start.length);
    length += bytes.length;
  });
  client.write(GREETING);
  await once(client, 'close');
  return start === echoes && length === echoes.length + PADDING_BYTES + GREETING.length;
}

/** Each of these writes goes through another of Node's internals. */
async function echoInEveryWay(socket: Transport, bytes: Buffer): Promise<void> {
  const text = bytes.toString('latin1');
  socket.write(text, 'latin1');
  socket.write(bytes, 'latin1');
  socket.cork();
  socket.write(text, 'latin1');
  socket.write(bytes, 'latin1');
  socket.uncork();
  await new Promise((resolve) => socket.write(Buffer.alloc(PADDING_BYTES), 'latin1', resolve));
  streamOf(socket).end(bytes);
}
