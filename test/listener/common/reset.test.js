import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { reset } from '../../../src/listener/common/reset.ts';

test('a socket that is reset in the middle of its shutdown is closed all the same', async () => {
  const server = createServer({ allowHalfOpen: true }).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const client = connect({ host: '127.0.0.1', port: server.address().port, allowHalfOpen: true });
  onTestFinished(() => void client.destroy());
  const [socket] = await once(server, 'connection');
  const errors = [];
  socket.on('error', (error) => errors.push(error)).end();
  await new Promise(process.nextTick);
  reset(socket);
  expect(errors).toEqual([]);
  await once(socket, 'close');
});
