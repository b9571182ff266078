import type { DataIO } from '../../utils/data-io.ts';
import { BehttpError } from '../../utils/errors.ts';
import { Inbox } from '../../utils/inbox.ts';
import { checkOptions, is, rule } from '../../utils/options.ts';
import type { HeaderValue } from '../../wire/fields.ts';
import type { RequestContext } from '../context.ts';
import { toJSONText } from '../reply/content.ts';
import { addHeaders, type ReplyHeaders } from '../reply/reply-head.ts';
import type { Responder } from '../reply/responder.ts';
import type { Server } from '../server.ts';

export interface EventOptions {
  /** The event's type. Default `message`. */
  event?: string;
  /** Comes back as `Last-Event-ID` when the browser reconnects. */
  id?: string | number;
  /** How long the browser waits before it reconnects. */
  retry?: number;
}

const ONE_LINE = rule(
  'one line of text',
  (value) => typeof value === 'string' && !/[\r\n\0]/.test(value),
);
const RULES = { event: ONE_LINE, id: is.either(ONE_LINE, is.integer(0)), retry: is.integer(0) };
const HEADERS = {
  'Content-Type': 'text/event-stream; charset=utf-8',
  'Cache-Control': 'no-cache',
  // Asks nginx not to hold events back.
  'X-Accel-Buffering': 'no',
};
/** Proxies drop a reply that stays silent for long, and only a write finds a vanished client. */
const HEARTBEAT_MS = 15_000;

/** The exchange, as an event stream sees it. */
interface EventOwner {
  readonly responder: Responder;
  readonly context: RequestContext;
  readonly server: Pick<Server, 'limits'>;
}

/** A reply of server-sent events. It ends when MessageReceived settles, so await `closed`. */
export class EventStream {
  /** Resolves when the client has left or the listener is quitting. */
  readonly closed: Promise<void>;
  readonly #io: DataIO;
  readonly #exchange: EventOwner;
  #open = true;

  /** @internal */
  constructor(exchange: EventOwner, headers: ReplyHeaders = {}) {
    const given: [string, HeaderValue][] = [];
    addHeaders({ AddHeader: (name, value) => given.push([name, value]) }, headers);
    const defaults = Object.entries(HEADERS).filter(
      ([name]) => !given.some(([other]) => other.toLowerCase() === name.toLowerCase()),
    );
    this.#exchange = exchange;
    this.#io = exchange.responder.begin(200, [...defaults, ...given]);

    const heartbeat = setInterval(() => this.#write(':\n\n'), HEARTBEAT_MS);
    const { context } = exchange;
    this.closed = new Promise((resolve) => {
      const close = (): void => {
        this.#open = false;
        clearInterval(heartbeat);
        resolve();
      };
      context.onFinish = close;
      context.signal.addEventListener('abort', close);
      if (context.signal.aborted) close();
      context.endOnQuit(close);
    });
  }

  /** Sends a string as it is, and anything else as JSON. Returns false once `closed`. */
  Send(data: unknown, options: EventOptions = {}): boolean {
    checkOptions('Send', options, RULES);
    const fields = Object.entries(options).filter(([, value]) => value !== undefined);
    const text = typeof data === 'string' ? data : data === undefined ? '' : toJSONText(data);
    for (const line of text.split(/\r\n|[\r\n]/)) fields.push(['data', line]);
    return this.#write(`${fields.map(([name, value]) => `${name}: ${value}\n`).join('')}\n`);
  }

  /** Resolves when the client has room again. */
  Flush(): Promise<void> {
    return this.#io.Flush();
  }

  #write(text: string): boolean {
    // Behind filters, the handler's end can close while a slow client is still reading the rest.
    const ended = this.#io instanceof Inbox && this.#io.complete;
    return this.#open && !ended && this.#keepsUp() && this.#io.Write(text) > 0;
  }

  /** A client that is cut connects again, and says by Last-Event-ID where it was. */
  #keepsUp(): boolean {
    const { responder, context, server } = this.#exchange;
    const { backlogBytes } = server.limits;
    if (responder.backlog <= backlogBytes) return true;
    const message = `The client is more than ${backlogBytes} bytes behind (limits.backlogBytes).`;
    context.log.warn(message);
    context.abort(new BehttpError('BEHTTP_CONNECTION_CLOSED', message));
    responder.cut();
    return false;
  }
}
