// A Location that is only a path asks the server to answer as it would for that (RFC 3875 §6.2.2).
// So a second request runs from the outermost handler, and meets every guard on its way.
import { channel } from 'node:diagnostics_channel';
import type { Duplex } from 'node:stream';
import { HandlerCopies } from '../../handler/copies.ts';
import { Exchange } from '../../handler/exchange.ts';
import type { Reply } from '../../handler/reply/reply.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import type { Peer } from '../../handler/server.ts';
import type { ExchangeStream, ReplyStart } from '../../handler/stream.ts';
import { HTTPError } from '../../utils/errors.ts';
import { type Fields, fieldPairs } from '../../wire/fields.ts';
import type { RequestHead } from '../../wire/message.ts';
import { gatewayError } from '../gateway.ts';

const MAX_REDIRECTS = 10;
const ABOUT_THE_BODY = /^(?:content-.*|transfer-encoding|trailer|expect|upgrade)$/i;
/** Whoever watches requests has been told of this one already. */
const UNANNOUNCED = channel(Symbol('local redirects'));

export async function redirectLocally({ exchange }: HTTPRequest, target: string): Promise<void> {
  const { server, stream, context } = exchange;
  const depth = stream instanceof InnerStream ? stream.depth + 1 : 1;
  if (depth > MAX_REDIRECTS) {
    const problem = `CGI programs redirected ${MAX_REDIRECTS} times in a row, last to ${target}.`;
    throw gatewayError(502, 'BEHTTP_CGI_FAILED', problem);
  }
  if (context.abortReason) throw context.abortReason;
  // The connection's own copies are busy, and a copy never has two requests at once.
  const copies = new HandlerCopies(server, exchange.copies.template, stream.peer.remoteAddress);
  await new Promise<void>((resolve) => {
    const innerStream = new InnerStream(exchange.reply, depth, resolve);
    const inner = new Exchange(headFor(target, exchange.head), innerStream, copies);
    context.onAbort = (reason) => inner.abandon(reason);
    context.endOnQuit(() => inner.context.quit());
    inner.run(UNANNOUNCED);
  });
  await copies.close(undefined);
}

function headFor(target: string, head: RequestHead): RequestHead {
  const reads = head.method === 'GET' || head.method === 'HEAD';
  // The conditions of a write were about what it wrote.
  const applies = (name: string) => !ABOUT_THE_BODY.test(name) && (reads || !/^if-/i.test(name));
  return {
    ...head,
    method: reads ? head.method : 'GET',
    target,
    resource: target,
    fields: fieldPairs(head.fields)
      .filter(([name]) => applies(name))
      .flat(),
    bodyLength: 0,
    expectsContinue: false,
    upgrade: false,
  };
}

/** Makes the second request's reply that of the first. It has passed filters of its own. */
class InnerStream implements ExchangeStream {
  readonly depth: number;
  readonly finished: () => void;
  readonly #reply: Reply;
  #isOurs = false;

  constructor(reply: Reply, depth: number, finished: () => void) {
    this.#reply = reply;
    this.depth = depth;
    this.finished = finished;
  }

  get peer(): Peer {
    return this.#reply.stream.peer;
  }

  get closed(): boolean {
    return this.#reply.stream.closed || this.#reply.state === 'cut';
  }

  get backlog(): number {
    return this.#reply.stream.backlog;
  }

  demand(): void {}

  interim(status: number, fields: Fields): void {
    this.#reply.interim(status, fields);
  }

  head({ status, reason, headers, type, length }: ReplyStart): void {
    // A deadline may have answered meanwhile.
    if (this.#reply.state !== 'unsent') return;
    this.#reply.begin(status, headers);
    Object.assign(this.#reply, { reason, type, length }).commit();
    this.#isOurs = true;
  }

  data(data: string | Uint8Array): void {
    if (this.#isOurs) this.#reply.write(data);
  }

  printed(data: string | Uint8Array): number {
    if (this.#reply.state === 'unsent') {
      this.#reply.beginPrinted();
      this.#isOurs = true;
    }
    this.data(data);
    return this.#reply.status;
  }

  end(trailers: Fields | undefined): void {
    if (!this.#isOurs) return;
    this.#reply.trailers = trailers;
    this.#reply.end();
  }

  cut(): void {
    this.#reply.cut();
  }

  drained(): Promise<void> {
    return this.#reply.stream.drained();
  }

  closeConnection(): void {
    this.#reply.stream.closeConnection();
  }

  handlerFailed(): void {
    this.#reply.stream.handlerFailed();
  }

  takeSocket(): Duplex {
    throw new HTTPError(426, 'This address takes only Upgrade requests.');
  }
}
