// The ways for a handler to take a connection out of HTTP.
import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { EMPTY } from '../../utils/bytes.ts';
import type { DataIO } from '../../utils/data-io.ts';
import { BehttpError, HTTPError } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import { checkOptions, is } from '../../utils/options.ts';
import { fieldPairs, fieldRecord, findField, listMembers } from '../../wire/fields.ts';
import type { RequestHead } from '../../wire/message.ts';
import type { RequestContext } from '../context.ts';
import type { Reply } from '../reply/reply.ts';
import type { ReplyHeaders } from '../reply/reply-head.ts';
import type { Responder } from '../reply/responder.ts';
import { HTTPResponse } from '../reply/response.ts';
import type { Server } from '../server.ts';
import { UpgradedIO } from './upgraded-io.ts';

const ws = lazy<typeof import('ws')>('ws');

export interface WebSocketOptions {
  /** The subprotocols that the handler speaks, best first. */
  protocols?: string[];
  /** The largest message. Default `limits.bufferedBytes`. */
  messageBytes?: number;
  /** Offers permessage-deflate. Default false. */
  compress?: boolean;
}

const RULES = {
  protocols: is.listOf(is.string),
  messageBytes: is.integer(1),
  compress: is.boolean,
};
const GOING_AWAY = 1001;
const INTERNAL_ERROR = 1011;
/** How long a peer gets to answer our close frame, once that has left. */
const CLOSE_WAIT_MS = 500;
/** Proxies drop a silent connection, and only a write finds a vanished client and frees its slot. */
const PING_MS = 30_000;

/** The exchange, as an upgrade sees it. */
interface Upgradable {
  readonly head: RequestHead;
  readonly body: { readonly complete: boolean };
  readonly reply: Reply;
  readonly responder: Responder;
  readonly context: RequestContext;
  readonly server: Pick<Server, 'limits'>;
}

/** HTTP/2 has no socket to give. Asking it for one sends the client to HTTP/1.1, and throws. */
function requireHttp1({ head, reply }: Upgradable): void {
  if (head.version === '2.0') reply.takeSocket(426);
}

export function takeSocket(exchange: Upgradable, answer?: HTTPResponse): Duplex {
  requireHttp1(exchange);
  const { head, reply, context } = exchange;
  const isTunnel = head.method === 'CONNECT';
  if (!isTunnel && !(head.upgrade && findField(head.fields, 'upgrade'))) {
    throw upgradeRequired(
      'This address takes only Upgrade requests.',
      answer?.FindHeader('upgrade'),
    );
  }
  if (head.bodyLength !== 0 && !exchange.body.complete) {
    throw new BehttpError('BEHTTP_INVALID_STATE', 'Read the body before taking the connection.');
  }
  const socket = reply.takeSocket(answer?.status ?? (isTunnel ? 200 : 101), answer?.head);
  context.endOnQuit(() => socket.end(() => socket.destroy()));
  context.onFailure = () => socket.destroy();
  return socket;
}

export function upgrade(exchange: Upgradable, headers?: ReplyHeaders): DataIO {
  const isTunnel = exchange.head.method === 'CONNECT';
  const response = filtered(exchange, new HTTPResponse(isTunnel ? 200 : 101, undefined, headers));
  if (!isTunnel) {
    const offered = findField(exchange.head.fields, 'upgrade')?.split(',')[0]?.trim();
    if (!response.FindHeader('upgrade')) response.AddHeader('Upgrade', offered);
    response.RemoveHeader('connection').AddHeader('Connection', 'upgrade');
  }
  const io = new UpgradedIO(takeSocket(exchange, response), exchange.context);
  exchange.context.onFailure = undefined;
  exchange.context.onFinish = () => io.Close();
  return io;
}

export function acceptWebSocket(exchange: Upgradable, options: WebSocketOptions = {}): WebSocket {
  checkOptions('AcceptWebSocket', options, RULES);
  requireHttp1(exchange);
  const { head, context } = exchange;
  if (!head.upgrade || !listMembers(findField(head.fields, 'upgrade')).includes('websocket')) {
    throw upgradeRequired('This address takes only WebSocket connections.', 'websocket');
  }
  const extra = fieldPairs(filtered(exchange, new HTTPResponse(101)).head.fields);
  const server = new (ws().WebSocketServer)({
    noServer: true,
    clientTracking: false,
    maxPayload: options.messageBytes ?? exchange.server.limits.bufferedBytes,
    perMessageDeflate: options.compress ?? false,
    handleProtocols: (offered) => options.protocols?.find((name) => offered.has(name)) ?? false,
  });
  server.on('headers', (lines) => lines.push(...extra.map((pair) => pair.join(': '))));

  let accepted: WebSocket | undefined;
  // ws reads only the method and the headers, and calls back before it returns.
  const message = { method: head.method, headers: fieldRecord(head.fields) } as IncomingMessage;
  const connection = takeSocket(exchange);
  // If it refuses the handshake, ws closes the socket after its answer.
  context.onFailure = undefined;
  server.handleUpgrade(message, connection, EMPTY, (socket) => {
    accepted = socket;
  });
  if (!accepted) {
    // ws has answered already.
    exchange.reply.status = 400;
    throw new HTTPError(400, 'The WebSocket handshake is not valid.');
  }
  const socket = accepted;
  // A client's broken frame closes its connection. Unheard, it would end the thread.
  socket.on('error', (error) => context.log.debug({ err: error }, 'A WebSocket failed'));
  const pings = setInterval(() => socket.ping(), PING_MS).unref();
  socket.on('close', () => clearInterval(pings));
  context.endOnQuit(() => closePromptly(socket, GOING_AWAY));
  context.onFailure = () => closePromptly(socket, INTERNAL_ERROR);
  return socket;
}

/** ws would wait 30 s for a peer that never answers. */
function closePromptly(socket: WebSocket, code: number): void {
  if (socket.readyState === socket.CLOSED) return;
  socket.close(code);
  const timer = setInterval(() => socket.bufferedAmount === 0 && socket.terminate(), CLOSE_WAIT_MS);
  socket.once('close', () => clearInterval(timer));
}

function filtered({ reply, responder }: Upgradable, response: HTTPResponse): HTTPResponse {
  reply.checkUnsent();
  return responder.filters.apply(response);
}

/** RFC 9110 §15.5.22: it names the protocol, where the handler has. */
function upgradeRequired(message: string, protocol: string | undefined): Error {
  const headers = protocol ? { Upgrade: protocol, Connection: 'upgrade' } : undefined;
  return new HTTPError(426, message, { headers });
}
