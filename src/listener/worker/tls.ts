// Ending TLS, in the thread that serves the connection.
import type { Duplex } from 'node:stream';
import type { SecureContext, SecureContextOptions, TLSSocket, TLSSocketOptions } from 'node:tls';
import { ignore } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import { bareTLS } from '../handoff/bare-tls.ts';
import { LightSocket } from '../handoff/light-socket.ts';
import { streamOf, type Transport } from '../handoff/transport.ts';

const tls = lazy<typeof import('node:tls')>('node:tls');

/** What crosses to the workers: context options by server name, the default under `''`. */
export type TLSMaterial = Map<string, SecureContextOptions>;

/** Returns a function that starts the server's side of TLS on a socket. */
export function tlsTerminator(
  material: TLSMaterial,
  http2 = false,
): (socket: Transport) => TLSSocket {
  const contexts = new Map<string, SecureContext>();
  for (const [name, options] of material) contexts.set(name, tls().createSecureContext(options));
  const select = (name: string): SecureContext | undefined =>
    contexts.get(name) ?? contexts.get(name.replace(/^[^.]+/, '*')) ?? contexts.get('');
  const options: TLSSocketOptions = {
    isServer: true,
    secureContext: contexts.get(''),
    ALPNProtocols: [...(http2 ? ['h2'] : []), 'http/1.1', 'http/1.0'],
  };
  // Being asked interrupts each handshake, so not when there is only one answer.
  if (contexts.size > 1)
    options.SNICallback = (name, done) => done(null, select(name.toLowerCase()));
  // Tried for the first bare handle, since other sockets need none of Node's internals.
  let bare: { wrap: ReturnType<typeof bareTLS> } | undefined;
  const onHandle = (socket: LightSocket): Duplex => {
    bare ??= { wrap: bareTLS(options) };
    return socket.toStream(bare.wrap);
  };
  const { TLSSocket } = tls();
  return (socket) => {
    const stream = socket instanceof LightSocket ? onHandle(socket) : streamOf(socket);
    const secure = stream instanceof TLSSocket ? stream : new TLSSocket(stream, options);
    return secure.on('_tlsError', closeOnError).on('close', dropListeners);
  };
}

/** Node emits 'error' after the handshake only on sockets that a tls.Server has made. */
function closeOnError(this: TLSSocket, error: Error): void {
  this.destroy(error);
}

/**
 * Only a full collection frees a TLS socket, and until then each young one would copy all that
 * listens to it. The listeners for this very event are still called.
 */
function dropListeners(this: TLSSocket): void {
  this.removeAllListeners().on('error', ignore);
}
