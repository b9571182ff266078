// Handing a request to an http.Server. That goes through the parser which the server puts on each
// socket, so that Node's own code does the rest. It is not public, so there is a plainer way too.
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { responseClassOf } from './node-classes.ts';
import { aborted } from './node-request.ts';
import type { AppSocket } from './node-socket.ts';

/** It is never given a byte to parse. */
interface NodeParser {
  incoming: IncomingMessage | null;
  onIncoming(req: IncomingMessage, keepAlive: boolean): unknown;
  /** Takes it off the list on which the server looks for heads that are overdue. */
  remove(): void;
}

/** Tells `server` of a connection. */
export function joinServer(server: Server, socket: AppSocket): void {
  socket.server = server;
  try {
    // An https.Server would begin a handshake on `connection`, and the listener has done that.
    server.emit('setSecureContext' in server ? 'secureConnection' : 'connection', socket);
  } catch (error) {
    socket.destroy();
    throw error;
  } finally {
    parserOf(socket)?.remove?.();
  }
}

/** `hasBody` says that the body of `req` is still to come. */
export function dispatch(req: IncomingMessage, hasBody: boolean): void {
  const socket = req.socket as AppSocket;
  const parser = parserOf(socket);
  if (typeof parser?.onIncoming !== 'function') {
    dispatchPlainly(req, socket);
    return;
  }
  // It is told of a timeout only while its body is incomplete.
  parser.incoming = hasBody ? req : null;
  // The connection is behttp's to keep or close, unless the app says `Connection: close` itself.
  parser.onIncoming(req, true);
}

function parserOf(socket: AppSocket): Partial<NodeParser> | null | undefined {
  return (socket as { parser?: Partial<NodeParser> | null }).parser;
}

/** The app gets `request` or `checkContinue`. The server's other options and channels are lost. */
function dispatchPlainly(req: IncomingMessage, socket: AppSocket): void {
  const { server } = socket as Required<AppSocket>;
  const res: ServerResponse = new (responseClassOf(server))(req);
  const drain = (): void => {
    // Only node:http's server can clear the flag behind this property, so it follows the socket.
    const get = (): boolean => socket.writableNeedDrain;
    Object.defineProperty(res, 'writableNeedDrain', { get, configurable: true });
    if (!res.writableEnded) res.emit('drain');
  };
  const abort = (): void => void req.destroy(aborted());
  socket.on('drain', drain).on('close', abort);
  res.shouldKeepAlive = true;
  res.assignSocket(socket);
  res.once('finish', () => {
    socket.off('drain', drain).off('close', abort);
    res.detachSocket(socket);
    if (req.readableFlowing === null) req.resume();
    process.nextTick(() => res.emit('close'));
  });
  const asks = req.headers.expect !== undefined && server.listenerCount('checkContinue') > 0;
  server.emit(asks ? 'checkContinue' : 'request', req, res);
}
