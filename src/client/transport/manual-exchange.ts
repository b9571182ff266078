import { isIP } from 'node:net';
import type { DataIO } from '../../utils/data-io.ts';
import { BehttpError, ignore, toError } from '../../utils/errors.ts';
import type { Fields } from '../../wire/fields.ts';
import { type Address, addressOf, quote } from '../address.ts';
import { aborted, connectTimeout, lengthMismatch } from '../failures.ts';
import { frame } from '../request/message.ts';
import type { HTTPClientResponse } from '../request/response.ts';
import { Transfer } from '../request/transfer.ts';
import { Alarm } from './alarm.ts';
import { Connection } from './connection.ts';
import { type DialOptions, dial, soleOwner } from './dial.ts';
import { Exchange, type ExchangeSettings } from './exchange.ts';

/** The connection of an HttpStream: its one exchange is written by hand, and failures are kept. */
export class ManualExchange {
  /** Resolves when connecting has worked or failed. */
  readonly connected: Promise<void>;
  begun = false;

  readonly #settings: ExchangeSettings;
  readonly #transfer = new Transfer();
  readonly #dialing = new AbortController();
  readonly #uploadStarted = latch();
  readonly #bodyEnded = latch();
  #address: Address | undefined;
  #connection: Connection | undefined;
  #exchange: Exchange | undefined;
  #response: HTTPClientResponse | undefined;
  /** What was written before the connection was ready for it. */
  #early: Buffer[] = [];
  #out: DataIO | undefined;
  #written = 0;
  #isOver = false;

  constructor(host: string, port: number, options: DialOptions, settings: ExchangeSettings) {
    this.#settings = { ...settings, isRaw: true };
    this.connected = this.#connect(host, port, options).catch((error) => {
      if (!this.#isOver) this.#transfer.note(toError(error));
      this.close();
    });
  }

  get error(): Error | undefined {
    return this.#transfer.errors[0];
  }

  /** Whether a read could give anything but the end. */
  get hasMore(): boolean {
    const body = this.#exchange?.body;
    return body !== undefined && (!body.complete || body.unread.length > 0);
  }

  /** Returns the head that is sent. */
  begin(request: { method: string; target: string; fields: Fields }, hasBody: boolean): string {
    const payload = hasBody ? { produce: (out: DataIO) => this.#produce(out) } : undefined;
    const outgoing = frame({ ...request, payload }, request.target, this.#address?.authority ?? '');
    this.begun = true;
    if (this.#isOver) return outgoing.head;
    const exchange = new Exchange(outgoing, this.#settings, this.#transfer);
    this.#exchange = exchange;
    exchange.response.then(ignore, ignore).then(this.#uploadStarted.open);
    void this.connected.then(() => {
      if (this.#isOver) exchange.fail(this.error ?? aborted('Close()'));
      else this.#connection?.send(exchange);
    });
    return outgoing.head;
  }

  write(bytes: Buffer): number {
    if (this.#isOver) return 0;
    const length = this.#exchange?.outgoing.length ?? Infinity;
    if (this.#written + bytes.length > length) throw lengthMismatch(length, 'more');
    this.#written += bytes.length;
    if (this.#out) return this.#out.Write(bytes);
    this.#early.push(bytes);
    return bytes.length;
  }

  /** A failure shows in the reply. */
  async flush(): Promise<void> {
    if (this.#exchange) await this.#uploadStarted.opened;
    await this.#out?.Flush().catch(ignore);
  }

  /** Undefined after a failure. */
  async reply(): Promise<HTTPClientResponse | undefined> {
    this.#bodyEnded.open();
    await this.connected;
    this.#response = (await this.#exchange?.response.catch(ignore)) ?? undefined;
    return this.#response;
  }

  close(): void {
    this.#isOver = true;
    if (this.#response) this.#response.body.Close();
    else this.#transfer.kill(this.error ?? aborted('Close()'));
    this.#response?.socket?.destroy();
    this.#connection?.close();
  }

  async #connect(host: string, port: number, options: DialOptions): Promise<void> {
    const to = hostAddress(host, port);
    this.#address = to;
    const { timeout } = this.#settings;
    const limit = new Alarm(() => this.#transfer.kill(connectTimeout(to.origin, timeout)));
    limit.set(timeout);
    const dialing = dial({ to }, options, this.#dialing.signal);
    try {
      const socket = await this.#transfer.race(dialing);
      if (this.#transfer.killed) throw this.#transfer.killed;
      const onClosed = () => this.#onClosed(to);
      this.#connection = new Connection({ ...soleOwner(to.origin), onClosed });
      this.#connection.attach(socket);
    } catch (error) {
      this.#dialing.abort();
      dialing.then((socket) => socket.destroy(), ignore);
      throw error;
    } finally {
      limit.stop();
    }
  }

  #onClosed({ origin }: Address): void {
    if (!this.#isOver && !this.#exchange?.heard && !this.error) {
      const message = `${origin} closed the connection before the request was sent.`;
      this.#transfer.note(new BehttpError('BEHTTP_CONNECTION_CLOSED', message));
    }
    this.#isOver = true;
  }

  #produce(out: DataIO): Promise<void> {
    this.#out = out;
    for (const bytes of this.#early.splice(0)) out.Write(bytes);
    this.#uploadStarted.open();
    return this.#bodyEnded.opened;
  }
}

function hostAddress(host: string, port: number): Address {
  const bracketed = isIP(host) === 6 ? `[${host}]` : host;
  const address = addressOf(host.includes('://') ? host : `http://${bracketed}`);
  if (address.target !== '/') {
    const message = `${quote(host)} is more than a host. Give the path to PutRequest().`;
    throw new BehttpError('BEHTTP_INVALID_URL', message);
  }
  return port === 0 ? address : addressOf(`${address.origin.replace(/:\d+$/, '')}:${port}`);
}

function latch(): { opened: Promise<void>; open(): void } {
  let open = ignore;
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { opened, open };
}
