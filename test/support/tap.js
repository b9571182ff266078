import net from 'node:net';
import tls from 'node:tls';
import { listen } from './servers.js';

const PREFACE_BYTES = 24;
const HEADERS = 1;

/** Passes HTTP/2 on to `port` unchanged. `requests` counts those that clients have really sent. */
export async function tapHttp2(port, certificate) {
  const tap = { requests: 0 };
  const options = { allowHalfOpen: true, noDelay: true, ALPNProtocols: ['h2'] };
  const pass = (client) => {
    const address = { ...options, host: '127.0.0.1', port };
    const server = certificate
      ? tls.connect({ ...address, ca: certificate.cert })
      : net.connect(address);
    client.on('error', () => server.destroy()).pipe(server);
    server.on('error', () => client.destroy()).pipe(client);
    let [held, next] = [Buffer.alloc(0), PREFACE_BYTES];
    client.on('data', (bytes) => {
      held = Buffer.concat([held, bytes]);
      for (; next + 9 <= held.length; next += 9 + held.readUIntBE(next, 3)) {
        if (held[next + 3] === HEADERS) tap.requests++;
      }
      const used = Math.min(next, held.length);
      [held, next] = [held.subarray(used), next - used];
    });
  };
  const { url } = certificate
    ? await listen(tls.createServer({ ...options, ...certificate }, pass), 'https')
    : await listen(net.createServer(options, pass));
  return Object.assign(tap, { url });
}
