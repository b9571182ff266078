import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { MessagePort } from 'node:worker_threads';
import { expect, onTestFinished, test, vi } from 'vitest';
import { relay } from '../../../src/listener/handoff/relay.ts';
import { gate } from '../../support/gate.js';

/** A worker's socket, and the client at its other end. */
async function relayed() {
  const arrived = gate();
  const sender = relay.open();
  const stop = await relay.receive(sender.address, arrived.resolve);
  const server = createServer({ pauseOnConnect: true }, (socket) => sender.send({ socket }));
  onTestFinished(() => {
    stop();
    sender.close();
    server.close();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const client = connect(server.address().port, '127.0.0.1');
  return { client, socket: await arrived };
}

test('a large write arrives whole, and leaves the listener next to no garbage', async () => {
  const { client, socket } = await relayed();
  const post = vi.spyOn(MessagePort.prototype, 'postMessage');
  onTestFinished(() => post.mockRestore());
  const pieces = [9, 131_063, 0, 131_072, 300_000, 9, 1_000_000].map((size) => randomBytes(size));
  const received = buffer(client);
  socket.cork();
  for (const piece of pieces) socket.write(piece);
  await once(socket.end(), 'finish');
  expect((await received).equals(Buffer.concat(pieces))).toBe(true);
  const sent = post.mock.calls.filter(([message]) => message instanceof Uint8Array);
  const returned = post.mock.calls.filter(([message]) => message instanceof ArrayBuffer);
  expect(returned.length).toBeGreaterThan(0);
  expect(returned).toHaveLength(sent.length);
});
