import { connect, isIP, type Socket } from 'node:net';
import { codeOf } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import { type ResponseHead, ResponseParser } from '../../wire/http1/response-parser.ts';
import type { Plan } from './plan.ts';

const tls = lazy<typeof import('node:tls')>('node:tls');

const LIMITS = { headBytes: 64 * 1024, headers: 1000, bodyBytes: Infinity };

export interface LineEvents {
  /** The line can take more requests. */
  ready(line: Line): void;
  replied(status: number, since: number): void;
  received(bytes: number): void;
  /** `unanswered` holds the start of each open request. With no `failure`, the close was orderly. */
  closed(line: Line, unanswered: number[], failure: string | undefined): void;
}

export function dial({ host, port, secure, insecure }: Plan, connected: () => void): Socket {
  if (!secure) return connect({ host, port, noDelay: true }, connected);
  const servername = isIP(host) ? undefined : host;
  return tls()
    .connect({ host, port, servername, rejectUnauthorized: !insecure }, connected)
    .setNoDelay(true);
}

/** One connection of the load. */
export class Line {
  /** When each unanswered request was due, oldest first. */
  readonly unanswered: number[] = [];
  /** When it connected, was last answered, or was given a request while it had none. */
  activeAt: number = performance.now();
  connected = false;

  readonly #plan: Plan;
  readonly #events: LineEvents;
  readonly #socket: Socket;
  readonly #parser = new ResponseParser(LIMITS);
  #head: ResponseHead | null = null;
  #closed = false;

  constructor(plan: Plan, events: LineEvents) {
    this.#plan = plan;
    this.#events = events;
    this.#parser.method = plan.method;
    this.#socket = dial(plan, () => {
      this.connected = true;
      events.ready(this);
    });
    this.#socket.on('data', (bytes: Buffer) => {
      events.received(bytes.length);
      this.#parser.push(bytes);
      this.#guarded(() => this.#read());
    });
    this.#socket.on('end', () => this.#guarded(() => this.#ended()));
    this.#socket.on('error', (error) => this.close(codeOf(error) ?? 'BEHTTP_CONNECTION_CLOSED'));
  }

  /** How many more requests it may have unanswered. */
  get room(): number {
    return this.connected && !this.#closed ? this.#plan.pipelining - this.unanswered.length : 0;
  }

  /** Sends one request for each of these times, in one write. */
  send(times: number[], now: number): void {
    if (this.unanswered.length === 0) this.activeAt = now;
    this.#socket.cork();
    for (const time of times) {
      this.unanswered.push(time);
      this.#socket.write(this.#plan.request);
    }
    this.#socket.uncork();
  }

  close(failure?: string): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#socket.destroy();
    this.#events.closed(this, this.unanswered, failure);
  }

  #read(): void {
    const parser = this.#parser;
    while (!this.#closed) {
      this.#head ??= parser.readHead();
      while (parser.readBody());
      if (this.#head === null || parser.inBody) break;
      this.#complete(this.#head);
    }
    if (this.room > 0) this.#events.ready(this);
  }

  #ended(): void {
    this.#parser.finish();
    if (this.#head) this.#complete(this.#head);
    this.close(this.unanswered.length > 0 ? 'BEHTTP_CONNECTION_CLOSED' : undefined);
  }

  #complete({ status, keepAlive }: ResponseHead): void {
    this.#head = null;
    if (status < 200 && status !== 101) return;
    const now = performance.now();
    // A refusal can come before any request was sent.
    this.#events.replied(status, this.unanswered.shift() ?? now);
    this.activeAt = now;
    if (!keepAlive || status === 101) this.close();
  }

  #guarded(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.close(codeOf(error) ?? 'BEHTTP_MALFORMED_MESSAGE');
    }
  }
}
