// A TLSSocket straight on a handle, as Node's own clients have it. A server's is otherwise wrapped
// around a net.Socket, which doubles the streams and leaves no way to use the landing buffer.
import type { TLSSocket, TLSSocketOptions } from 'node:tls';
import { lazy } from '../../utils/lazy.ts';
import { type Handle, handleOf, landingReads } from './natives.ts';

const tls = lazy<typeof import('node:tls')>('node:tls');

interface Wrapping {
  readonly _tlsOptions: { bareHandle: Handle };
  _wrapHandle(socket: null, handle: Handle | undefined, isWriting: boolean): object;
}

/** Returns a function that gives undefined, with the handle untouched, if this Node cannot do it. */
export function bareTLS(options: TLSSocketOptions): (handle: Handle) => TLSSocket | undefined {
  const Base = tls().TLSSocket as unknown as new (socket: null, options: object) => Wrapping;
  class BareTLSSocket extends Base {
    override _wrapHandle(): object {
      return super._wrapHandle(null, this._tlsOptions.bareHandle, false);
    }
  }
  const given = { ...options, allowHalfOpen: true, onread: landingReads(), bareHandle: {} };
  let works = true;
  return (handle) => {
    if (!works) return undefined;
    given.bareHandle = handle;
    const socket = new BareTLSSocket(null, given) as unknown as TLSSocket;
    works = (handleOf(socket) as { _parent?: Handle } | undefined)?._parent === handle;
    // With no socket under it, it takes itself for a client that has yet to connect.
    if (works) return Object.assign(socket, { connecting: false });
    socket.destroy();
    return undefined;
  };
}
