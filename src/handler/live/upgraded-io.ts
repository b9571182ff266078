import type { Duplex } from 'node:stream';
import { DataIO } from '../../utils/data-io.ts';
import { BehttpError, ignore } from '../../utils/errors.ts';
import type { RequestContext } from '../context.ts';

/** How long a client that does not close gets to read what the system still holds for it. */
const LINGER_MS = 30_000;

/**
 * What `Upgrade` returns. A reset or a Quit is no fault of the handler's, so it shows as it does
 * on a reply: writes are dropped, and waits reject with an error that is not logged.
 */
export class UpgradedIO extends DataIO {
  readonly #socket: Duplex;
  readonly #io: DataIO;
  readonly #context: RequestContext;

  constructor(socket: Duplex, context: RequestContext) {
    super();
    this.#socket = socket;
    this.#io = DataIO.From(socket);
    this.#context = context;
  }

  override Write(data: string | Uint8Array): number {
    return this.#socket.writable ? this.#io.Write(data) : 0;
  }

  override Flush(): Promise<void> {
    const flushed = this.#io.Flush().catch((cause) => this.#lost(cause));
    // A Flush that nobody awaits must not take the worker down.
    flushed.catch(ignore);
    return flushed;
  }

  /** Closing on unread input sends a reset, which could wipe what was written before it is read. */
  override Close(): void {
    const socket = this.#socket;
    if (socket.destroyed || socket.writableEnded) return;
    const discard = (): void => {
      while (socket.read() !== null);
    };
    socket.on('readable', discard).end(() => {
      const timer = setTimeout(() => socket.destroy(), LINGER_MS).unref();
      socket.once('close', () => clearTimeout(timer));
    });
    discard();
  }

  protected override Pull(): Promise<Buffer | null> {
    return this.#io.Read().catch((cause) => this.#lost(cause));
  }

  #lost(cause: unknown): never {
    const error = new BehttpError('BEHTTP_CONNECTION_CLOSED', 'The connection has closed.', {
      cause,
    });
    this.#context.abort(error);
    throw error;
  }
}
