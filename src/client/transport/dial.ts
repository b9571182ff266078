// Making the stream that a connection runs on: TCP or the user's own, a proxy's tunnel, TLS.
import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { ConnectionOptions } from 'node:tls';
import { BehttpError, codeOf, describe, ignore } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import type { Address } from '../address.ts';
import { reasonOf } from '../failures.ts';
import { frame } from '../request/message.ts';
import type { HTTPClientResponse } from '../request/response.ts';
import { Transfer } from '../request/transfer.ts';
import { Connection, type ConnectionOwner } from './connection.ts';
import { Exchange } from './exchange.ts';

export interface Route {
  readonly to: Address;
  /** A proxy to tunnel through. */
  readonly via?: Address | undefined;
  readonly proxyAuthorization?: string | undefined;
}

export interface DialOptions {
  readonly connect?: (to: { host: string; port: number }) => Duplex | Promise<Duplex>;
  readonly tls?: ConnectionOptions;
  /** The latest TLS session of each origin, for connections that share `tls` to resume. */
  readonly sessions?: Map<string, Buffer>;
}

export class TunnelRefused extends BehttpError {
  readonly status: number;
  readonly challenge: string | undefined;

  constructor(proxy: Address, authority: string, response: HTTPClientResponse) {
    const { status } = response;
    const remedy = status === 407 ? ' Check "proxyCredentials".' : '';
    super(
      'BEHTTP_TUNNEL_REFUSED',
      `The proxy ${proxy.origin} answered ${status} when asked for ${authority}.${remedy}`,
    );
    this.status = status;
    this.challenge = response.FindHeader('Proxy-Authenticate');
  }
}

const tls = lazy<typeof import('node:tls')>('node:tls');
const MAX_SESSIONS = 100;
/** Whoever dials has the timeout. */
const TUNNEL_SETTINGS = {
  timeout: Infinity,
  limits: { headBytes: 64 * 1024, headers: 200, bodyBytes: Infinity },
  options: {},
};

export async function dial(route: Route, options: DialOptions, signal: AbortSignal) {
  const { to, via } = route;
  let stream = await reach(via ?? to, options, signal);
  if (via) {
    const trust = { ca: options.tls?.ca, rejectUnauthorized: options.tls?.rejectUnauthorized };
    if (via.secure) stream = await secure(stream, via, { tls: trust }, signal);
    stream = await tunnel(stream, route, via, signal);
  }
  return to.secure ? secure(stream, to, options, signal) : stream;
}

async function reach(to: Address, options: DialOptions, signal: AbortSignal): Promise<Duplex> {
  const { host, port } = to;
  let stream: Duplex | undefined;
  try {
    stream = options.connect
      ? checkStream(await options.connect({ host, port }))
      : connect({ host, port, noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 });
    stream.on('error', ignore);
    if ((stream as Socket).connecting) await once(stream, 'connect', { signal });
    if (stream.destroyed) throw stream.errored ?? new Error('the stream is closed');
    return stream;
  } catch (cause) {
    stream?.destroy();
    throw connectFailed(to, cause);
  }
}

function connectFailed(to: Address, cause: unknown): BehttpError {
  const remedy = /^(?:ENOTFOUND|EAI_)/.test(codeOf(cause) ?? '')
    ? 'Check the host name'
    : 'Check the address, and that a server runs there';
  const message = `Cannot connect to ${to.origin}: ${reasonOf(cause)}. ${remedy}.`;
  return new BehttpError('BEHTTP_CONNECT_FAILED', message, { cause });
}

function checkStream(stream: Duplex): Duplex {
  if (typeof stream?.write === 'function' && typeof stream.read === 'function') return stream;
  throw new Error(`"connect" must return a Duplex stream, not ${describe(stream)}`);
}

async function secure(
  socket: Duplex,
  { host, origin }: Address,
  { tls: options, sessions }: DialOptions,
  signal: AbortSignal,
): Promise<Duplex> {
  let secured: Duplex | undefined;
  try {
    secured = tls().connect({
      ALPNProtocols: ['http/1.1'],
      session: sessions?.get(origin),
      ...options,
      servername: options?.servername ?? (isIP(host) ? undefined : host),
      rejectUnauthorized: options?.rejectUnauthorized !== false,
      host,
      socket,
    });
    if (sessions) secured.on('session', (session) => remember(sessions, origin, session));
    await once(secured.on('error', ignore), 'secureConnect', { signal });
    return secured;
  } catch (cause) {
    sessions?.delete(origin);
    secured?.destroy();
    socket.destroy();
    const message = `TLS with ${origin} failed: ${explainTLS(cause)}.`;
    throw new BehttpError('BEHTTP_TLS_FAILED', message, { cause });
  }
}

/** Node offers a session only once the certificate has been accepted. */
function remember(sessions: Map<string, Buffer>, origin: string, session: Buffer): void {
  sessions.delete(origin);
  sessions.set(origin, session);
  if (sessions.size > MAX_SESSIONS) sessions.delete(sessions.keys().next().value as string);
}

function explainTLS(cause: unknown): string {
  const code = codeOf(cause) ?? '';
  if (/WRONG_VERSION_NUMBER|PACKET_LENGTH/.test(code)) return 'it does not speak TLS. Try http://';
  const isUntrusted = /SELF_SIGNED|UNABLE_TO/.test(code);
  return reasonOf(cause) + (isUntrusted ? '. To trust its issuer, give that as "tls.ca"' : '');
}

async function tunnel(stream: Duplex, route: Route, proxy: Address, signal: AbortSignal) {
  const { to, proxyAuthorization } = route;
  const authority = `${isIP(to.host) === 6 ? `[${to.host}]` : to.host}:${to.port}`;
  const fields = proxyAuthorization ? ['Proxy-Authorization', proxyAuthorization] : [];
  const outgoing = frame({ method: 'CONNECT', fields, payload: undefined }, authority, authority);
  const exchange = new Exchange(outgoing, TUNNEL_SETTINGS, new Transfer([signal]));
  const connection = new Connection(soleOwner(proxy.origin));
  connection.attach(stream);
  if (!exchange.failed) connection.send(exchange);
  try {
    const response = await exchange.response.catch((cause) => {
      throw connectFailed(proxy, cause);
    });
    if (response.socket) return response.socket;
    throw new TunnelRefused(proxy, authority, response);
  } finally {
    connection.close();
  }
}

/** Owns a connection that is used once and belongs to no pool. */
export function soleOwner(origin: string): ConnectionOwner {
  return {
    origin,
    idleTimeout: Infinity,
    onRoom: (connection) => connection.close(),
    onClosed: ignore,
  };
}
