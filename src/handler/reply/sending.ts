// The ways from a handler's call to the Reply that frames it.
import type { DataIO } from '../../utils/data-io.ts';
import { BehttpError, HTTPError } from '../../utils/errors.ts';
import { defer } from '../../utils/turn.ts';
import type { Exchange } from '../exchange.ts';
import type { ReplyBody } from './content.ts';
import { ReplyHead, type ReplyHeaders } from './reply-head.ts';
import { HTTPResponse } from './response.ts';
import { ReplyPipe, ReplyWriter } from './writers.ts';

/** A fast source never waits for I/O, so the pump gives other connections a turn this often. */
const PIECES_PER_TURN = 1024;

export function send(
  exchange: Exchange,
  status: number,
  body: ReplyBody,
  headers?: ReplyHeaders,
): void {
  if (hasFilters(exchange)) sendResponse(exchange, new HTTPResponse(status, body, headers));
  else dispatch(exchange, status, new ReplyHead(headers), body);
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
  if (!exchange.link.output.closed) {
    try {
      const { status, message, headers } = error instanceof HTTPError ? error : new HTTPError(500);
      send(exchange, status, `${message}\n`, { 'X-Content-Type-Options': 'nosniff', ...headers });
      return;
    } catch (failure) {
      exchange.report(failure);
    }
  }
  // A filter or the error itself is at fault, or there is nobody left to answer.
  const status = exchange.link.output.closed ? 499 : 500;
  exchange.reply.send(status, new ReplyHead(), 'Internal Server Error\n');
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
  const source = exchange.reply.send(status, head, body);
  if (source) exchange.waitFor(pump(source, exchange));
}

/** Copies a stream to the client as fast as the client takes it, and always releases the stream. */
function pump(source: DataIO, exchange: Exchange): Promise<void> {
  return new Promise<void>((resolve, reject) => {
    // A source may stay silent for ever, so the end of the connection cannot wait for its read.
    exchange.context.stopPump = reject;
    copy(source, exchange).then(resolve, reject);
  }).finally(() => source.Close());
}

async function copy(source: DataIO, { reply, link: { output } }: Exchange): Promise<void> {
  for (let count = 1; !reply.bodiless && reply.state === 'open'; count++) {
    const piece = await source.Read();
    if (piece === null) break;
    reply.write(piece);
    if (output.congested || output.closed || count % PIECES_PER_TURN === 0) await output.drained();
  }
  reply.end();
}

function noBodyWanted(): Error {
  return new BehttpError('BEHTTP_CONNECTION_CLOSED', 'This reply has no body, so none is needed.');
}
