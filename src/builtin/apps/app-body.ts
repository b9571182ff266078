import type { HTTPRequest } from '../../handler/request/request.ts';
import { type DataIO, readAll } from '../../utils/data-io.ts';
import { bodyTooLarge } from '../../wire/faults.ts';

/** After its reply, how long an app may leave a body half read. node:http allows the same. */
const NEGLECT_MS = 5000;

/** A request's body, for an app that may answer first and read on. */
export class AppBody {
  readonly #request: HTTPRequest;
  #source: DataIO | undefined;
  #release: (() => void) | undefined;

  constructor(request: HTTPRequest) {
    this.#request = request;
  }

  get begun(): boolean {
    return this.#source !== undefined;
  }

  /** Whether the last byte has come, though it may not have been read. */
  get arrived(): boolean {
    const { exchange } = this.#request;
    return exchange.head.bodyLength === 0 || exchange.body.complete;
  }

  /** The first read sends `100 Continue`, if the client waits for that. */
  async read(): Promise<Buffer | null> {
    try {
      this.#source ??= this.#request.wholeBody();
      return await this.#source.Read();
    } finally {
      this.#review();
    }
  }

  async readAll(): Promise<Buffer> {
    const { bodyBytes } = this.#request.exchange.server.limits;
    try {
      this.#source ??= this.#request.wholeBody();
      return await readAll(this.#source, bodyBytes, () => bodyTooLarge('bodyBytes', bodyBytes));
    } finally {
      this.#review();
    }
  }

  /**
   * A handler that settles has the rest of the body discarded, so it waits for this: the body has
   * arrived or failed, the app has stopped reading it, or `release` was called.
   */
  rest(): Promise<void> | undefined {
    const { exchange } = this.#request;
    if (this.arrived || exchange.body.error) return undefined;
    return new Promise((resolve) => {
      let received = -1;
      const neglect = setInterval(() => {
        if (exchange.received === received && !exchange.body.starved) this.release();
        received = exchange.received;
      }, NEGLECT_MS);
      this.#release = () => {
        clearInterval(neglect);
        resolve();
      };
    });
  }

  release(): void {
    this.#release?.();
  }

  #review(): void {
    if (this.#release && (this.arrived || this.#request.exchange.body.error)) this.release();
  }
}
