// What an app may ask for that a listener cannot give it. Each completes "app.js …".
import type { Server } from 'node:http';
import { describeAddress, type ListenCall } from './own-port.ts';

export const FORKS =
  'calls cluster.fork(). Name the module that its workers run, and use --workers in place of node:cluster';

/** Why the listener cannot do what this server was made to do, if so. */
export function unfitServer(server: Server, listenerHasTLS: boolean): string | undefined {
  if ('updateSettings' in server) {
    return 'has a server of node:http2. Give it one of node:http, and leave HTTP/2 to the listener';
  }
  if (!('setSecureContext' in server)) return undefined;
  if ((server as { requestCert?: boolean }).requestCert) {
    return 'has an https.Server that asks for client certificates, which the listener does not. Check them in a proxy in front of it, or start it with node';
  }
  if (listenerHasTLS) return undefined;
  return "has an https.Server, which would be served in the clear. Give its certificate to the listener: --cert and --key, or the option 'tls'";
}

export function secondServer(call: ListenCall): string {
  return `calls listen() on ${describeAddress(call)} for a second server, which would be open beside the listener and its guards. Serve its routes from the first, or run it as a program of its own`;
}

/** A whole sentence, for the log. */
export function pastGuards(call: ListenCall): string {
  return `A connection to the app's own server on ${describeAddress(call)} was closed, since it would pass the listener's guards or TLS. Serve those routes from the app, or run that server as a program of its own`;
}

export function ownAddress(call: ListenCall): string {
  return `calls listen() on ${describeAddress(call)}, which a second worker or a reload would find taken. Run that server as a program of its own, or give it port 0`;
}
