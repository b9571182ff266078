import { once } from 'node:events';
import { connect } from 'node:tls';
import { expect, test } from 'vitest';
import { openSession } from '../listener/http2/client.js';
import { certificate } from '../support/certificates.js';
import { scratch } from '../support/scratch.js';
import { started } from './command.js';

const { cert, key } = certificate();
const site = () =>
  scratch({ cert, key, 'app.mjs': 'export default (req, res) => res.end(req.headers.host);' });

test.each([
  ['.', 'h2'],
  ['. --no-http2', 'http/1.1'],
  ['run app.mjs', 'http/1.1'],
])('behttp %s offers %s over TLS', async (words, protocol) => {
  const { url } = await started([...words.split(' '), '--cert', 'cert', '--key', 'key'], site());
  const socket = connect(new URL(url).port, '127.0.0.1', {
    ca: cert,
    ALPNProtocols: ['h2', 'http/1.1'],
  });
  await once(socket, 'secureConnect');
  expect(socket.alpnProtocol).toBe(protocol);
  socket.destroy();
});

test('--http2 takes prior knowledge, and an app gets a Host header', async () => {
  const { url } = await started(['run', 'app.mjs', '--http2'], site());
  expect((await openSession(url).ask('/', { ':authority': 'a.test' })).text).toBe('a.test');
});
