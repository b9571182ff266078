// The ways from a handler's call to the Reply that frames it.
import { DataIO } from '../../utils/data-io.ts';
import { BehttpError, HTTPError } from '../../utils/errors.ts';
import { defer } from '../../utils/turn.ts';
import type { Exchange } from '../exchange.ts';
import { defaultType, PLAIN_TEXT, type ReplyBody, toContent } from './content.ts';
import { NO_HEADERS, ReplyHead, type ReplyHeaders } from './reply-head.ts';
import { HTTPResponse } from './response.ts';
import { ReplyPipe, ReplyWriter } from './writers.ts';

/** A fast source never waits for I/O, so the pump gives other connections a turn this often. */
const PIECES_PER_TURN = 1024;
/** The pump reads no more while this much has yet to leave. */
const HIGH_WATER = 64 * 1024;

export function send(
  exchange: Exchange,
  status: number,
  body: ReplyBody,
  headers?: ReplyHeaders,
): void {
  if (hasFilters(exchange)) sendResponse(exchange, new HTTPResponse(status, body, headers));
  else
    dispatch(exchange, status, headers === undefined ? NO_HEADERS : new ReplyHead(headers), body);
}

export function sendResponse(exchange: Exchange, response: HTTPResponse): void {
  const { status, head, body } = hasFilters(exchange) ? filtered(exchange, response) : response;
  dispatch(exchange, status, head, body);
}

export function beginReply(exchange: Exchange, status: number, headers?: ReplyHeaders): DataIO {
  const { reply, context } = exchange;
  let writer: DataIO;
  if (hasFilters(exchange)) {
    writer = new ReplyPipe(exchange);
    sendResponse(exchange, new HTTPResponse(status, writer, headers));
    context.pipe = writer;
  } else {
    reply.begin(status, new ReplyHead(headers));
    writer = new ReplyWriter(exchange);
  }
  // Nothing else would stop a handler that streams for ever to a HEAD request.
  if (reply.bodiless)
    defer({ atTurnEnd: () => exchange.finished || context.abort(noBodyWanted()) });
  return writer;
}

/** An HTTPError becomes its reply. Anything else is a 500 that reveals nothing. */
export function sendError(exchange: Exchange, error: unknown): void {
  if (!exchange.stream.closed) {
    try {
      const { status, message, headers } = error instanceof HTTPError ? error : new HTTPError(500);
      send(exchange, status, `${message}\n`, { 'X-Content-Type-Options': 'nosniff', ...headers });
      return;
    } catch (failure) {
      exchange.report(failure);
    }
  }
  // A filter or the error itself is at fault, or there is nobody left to answer.
  const status = exchange.stream.closed ? 499 : 500;
  exchange.reply.send(status, NO_HEADERS, 'Internal Server Error\n', PLAIN_TEXT);
}

function hasFilters(exchange: Exchange): boolean {
  return (exchange.contextIfAny?.filters.length ?? 0) > 0;
}

export function filtered(exchange: Exchange, response: HTTPResponse): HTTPResponse {
  exchange.reply.checkUnsent();
  const changed = response.forFilters();
  for (const filter of exchange.context.filters.toReversed()) filter(changed);
  return changed;
}

function dispatch(exchange: Exchange, status: number, head: ReplyHead, body: ReplyBody): void {
  const content = toContent(body);
  if (content instanceof DataIO) {
    exchange.reply.begin(status, head);
    exchange.waitFor(pump(content, exchange));
  } else {
    exchange.reply.send(status, head, content, defaultType(body, content));
  }
}

/** Copies a stream to the client as fast as the client takes it, and always releases the stream. */
function pump(source: DataIO, exchange: Exchange): Promise<void> {
  return new Promise<void>((resolve, reject) => {
    // A source may stay silent for ever, so the end of the connection cannot wait for its read.
    exchange.context.stopPump = reject;
    copy(source, exchange).then(resolve, reject);
  }).finally(() => source.Close());
}

async function copy(source: DataIO, { reply, stream }: Exchange): Promise<void> {
  for (let count = 1; !reply.bodiless && reply.state === 'open'; count++) {
    const piece = await source.Read();
    if (piece === null) break;
    reply.write(piece);
    const isFull = stream.backlog >= HIGH_WATER || stream.closed;
    if (isFull || count % PIECES_PER_TURN === 0) await stream.drained();
  }
  reply.end();
}

function noBodyWanted(): Error {
  return new BehttpError('BEHTTP_CONNECTION_CLOSED', 'This reply has no body, so none is needed.');
}
