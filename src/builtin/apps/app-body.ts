import type { HTTPRequest } from '../../handler/request/request.ts';
import { type DataIO, readAll } from '../../utils/data-io.ts';
import { ignore } from '../../utils/errors.ts';
import { bodyTooLarge } from '../../wire/faults.ts';

/** Up to this, the rest of a body is kept for the app, so that the next request need not wait. */
export const SMALL_BODY = 1024 * 1024;
/** After its reply, how long an app may leave a larger one half read. node:http allows the same. */
const NEGLECT_MS = 5000;

/** A request's body, for an app that may answer first and read on. */
export class AppBody {
  readonly #request: HTTPRequest;
  #source: DataIO | undefined;
  #wake: (isWanted: boolean) => void = ignore;

  constructor(request: HTTPRequest) {
    this.#request = request;
  }

  get begun(): boolean {
    return this.#source !== undefined;
  }

  /** Whether the last byte has come, though it may not have been read. */
  get arrived(): boolean {
    return this.#request.exchange.body.complete;
  }

  /** The first read sends `100 Continue`, if the client waits for that. */
  async read(): Promise<Buffer | null> {
    this.#wake(true);
    return this.#open().Read();
  }

  readAll(): Promise<Buffer> {
    const { bodyBytes } = this.#request.exchange.server.limits;
    return readAll(this.#open(), bodyBytes, () => bodyTooLarge('bodyBytes', bodyBytes));
  }

  /**
   * A handler that settles has the rest of the body discarded, so it waits for this: the body has
   * arrived or failed, or the app has stopped reading it.
   */
  rest(): Promise<void> | undefined {
    // A failure is for the reader to hear of.
    return this.arrived ? undefined : this.#awaitRest().catch(ignore);
  }

  /** Ends a wait for the app to read on. */
  giveUp(): void {
    this.#wake(false);
  }

  #open(): DataIO {
    this.#source ??= this.#request.wholeBody();
    return this.#source;
  }

  async #awaitRest(): Promise<void> {
    const { body } = this.#request.exchange;
    while (!body.complete && !body.error) {
      if (body.unread.length < SMALL_BODY) await body.arrival();
      else if (!(await this.#nextRead())) return;
    }
  }

  #nextRead(): Promise<boolean> {
    return new Promise((resolve) => {
      const neglect = setTimeout(resolve, NEGLECT_MS, false);
      this.#wake = (isWanted) => {
        clearTimeout(neglect);
        resolve(isWanted);
      };
    });
  }
}
