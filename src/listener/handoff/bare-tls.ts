// A TLSSocket straight on a handle, as Node's own clients have it. A server's is otherwise wrapped
// around a net.Socket, which doubles the streams and leaves no way to use the landing buffer.
import type { TLSSocket, TLSSocketOptions } from 'node:tls';
import { ignore } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import { bindings, type Handle, handleOf, landingReads } from './natives.ts';

const tls = lazy<typeof import('node:tls')>('node:tls');

interface Wrapping {
  _wrapHandle(socket: null, handle: Handle | undefined, isWriting: boolean): object;
}

type Wrap = (handle: Handle) => TLSSocket;

/** Undefined if this Node cannot do it. That is tried on a spare handle, so no client pays for it. */
export function bareTLS(options: TLSSocketOptions): Wrap | undefined {
  let spare: Handle | undefined;
  try {
    const { Pipe, constants } = bindings();
    const wrap = wrapperFor(options);
    spare = new Pipe(constants.SOCKET);
    const socket = wrap(spare).on('error', ignore);
    const works = (handleOf(socket) as { _parent?: Handle } | undefined)?._parent === spare;
    socket.destroy();
    return works ? wrap : undefined;
  } catch {
    return undefined;
  } finally {
    spare?.close();
  }
}

function wrapperFor(options: TLSSocketOptions): Wrap {
  const Base = tls().TLSSocket as unknown as new (socket: null, options: object) => Wrapping;
  const given = { ...options, allowHalfOpen: true, onread: landingReads() };
  /** Node's constructor asks for it before a field could be set. */
  let next: Handle | undefined;
  class BareTLSSocket extends Base {
    override _wrapHandle(): object {
      return super._wrapHandle(null, next, false);
    }
  }
  return (handle) => {
    next = handle;
    const socket = new BareTLSSocket(null, given) as unknown as TLSSocket;
    next = undefined;
    // With no socket under it, it takes itself for a client that has yet to connect.
    return Object.assign(socket, { connecting: false });
  };
}
