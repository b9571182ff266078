import { connect, type Socket } from 'node:net';
import type { Address } from '../../client/address.ts';
import { type DialOptions, dial } from '../../client/transport/dial.ts';
import { startTimer } from '../../utils/turn.ts';
import { DEFAULT_CONNECT_TIMEOUT, type ProxyOptions } from './options.ts';

export type Receiver = (bytes: Buffer) => void;

/** All of a thread's plain connections read into this, which spares each read a stream and a buffer. */
let landing: Buffer | undefined;

/** Connects to an upstream, and gives `receive` all that it sends. */
export async function dialUpstream(
  to: Address,
  {
    tls,
    sessions,
    connectTimeout = DEFAULT_CONNECT_TIMEOUT,
  }: DialOptions & Pick<ProxyOptions, 'connectTimeout'>,
  receive: Receiver,
  signal: AbortSignal,
): Promise<Socket> {
  const reach = () => connectWithin(connectTimeout, to, to.secure ? undefined : receive);
  const socket = (await dial({ to }, { tls, sessions, connect: reach }, signal)) as Socket;
  return to.secure ? socket.on('data', receive) : socket;
}

function connectWithin(timeout: number, { host, port }: Address, receive?: Receiver): Socket {
  const options = { host, port, noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 };
  const socket = connect(receive ? { ...options, onread: copyingTo(receive) } : options);
  const timer = startTimer(timeout, () => {
    const error = new Error(`no answer within ${timeout} ms ("connectTimeout")`);
    socket.destroy(Object.assign(error, { code: 'ETIMEDOUT' }));
  });
  const stop = (): void => clearTimeout(timer);
  return socket.once('connect', stop).once('close', stop);
}

function copyingTo(receive: Receiver) {
  landing ??= Buffer.allocUnsafeSlow(64 * 1024);
  const buffer = landing;
  const callback = (length: number): boolean => {
    const bytes = Buffer.allocUnsafe(length);
    buffer.copy(bytes, 0, 0, length);
    receive(bytes);
    return true;
  };
  return { buffer, callback };
}
