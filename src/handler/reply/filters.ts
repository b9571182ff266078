import { DataIO } from '../../utils/data-io.ts';
import { BehttpError, HTTPError } from '../../utils/errors.ts';
import { isPromise } from '../../utils/settle.ts';
import { addField, type Fields, type HeaderValue, invalidHeader } from '../../wire/fields.ts';
import { statusHasBody } from '../../wire/message.ts';
import { defaultType, isFetchResponse, isStream, toData } from './content.ts';
import { fromFetch, isReply } from './fetch-response.ts';
import { byteLengthOf, lengthMismatch } from './reply.ts';
import { addVary, errorResponse, HTTPResponse } from './response.ts';
import type { BodySources } from './sources.ts';

export type ReplyFilter = (response: HTTPResponse) => unknown;

const FRAMING = /^(?:content-length|transfer-encoding)$/i;
/** These would describe the body that an error has taken the place of. */
const OF_THE_BODY =
  /^(?:content-(?:type|encoding|language|disposition|range|location)|etag|last-modified)$/;

/** What filtering needs of the exchange. */
export interface FilterOwner {
  readonly sources: BodySources;
  readonly isHead: boolean;
  report(error: unknown): void;
}

/** What handlers have asked to be done to a reply before it was known. */
export class ReplyFilters {
  readonly #owner: FilterOwner;
  /** Run from last to first, so that an outer handler has the last word. */
  readonly #filters: ReplyFilter[] = [];
  #headers: Map<string, [name: string, value: HeaderValue]> | undefined;
  #cookies: string[] | undefined;
  /** While the filters run, what they ask for concerns that response alone. */
  #running: { response: HTTPResponse; waiting: ReplyFilter[] } | undefined;

  constructor(owner: FilterOwner) {
    this.#owner = owner;
  }

  add(filter: ReplyFilter): void {
    (this.#running?.waiting ?? this.#filters).push(filter);
  }

  /** One filter adds all cookies in order, so that of two with one name, the later wins. */
  addCookie(line: string): void {
    if (this.#running) {
      this.#running.response.AddHeader('Set-Cookie', line);
    } else if (!this.#cookies?.push(line)) {
      this.#cookies = [line];
      this.add((response) => response.AddHeader('Set-Cookie', this.#cookies));
    }
  }

  setHeader(name: string, value: HeaderValue): void {
    const checked: Fields = [];
    addField(checked, name, value);
    if (FRAMING.test(name)) {
      throw invalidHeader(`${name} belongs to one body. Pass it with the reply, or leave it out.`);
    }
    this.#headers ??= new Map();
    if (this.#running) this.#running.response.RemoveHeader(name).AddHeader(name, value);
    else if (value === undefined) this.#headers.delete(name.toLowerCase());
    else this.#headers.set(name.toLowerCase(), [name, value]);
  }

  /** The response that `given` becomes. Its body is text, bytes, a DataIO or undefined. */
  apply(given: HTTPResponse, isError = false): HTTPResponse {
    const response = given.copy();
    this.#addHeaders(response, isError);
    this.#settleBody(response);
    const { body } = response;
    const measured = this.#enforceLength(response);
    const running = { response, waiting: [...this.#filters] };
    this.#running = running;
    try {
      for (let filter = running.waiting.pop(); filter; filter = running.waiting.pop()) {
        running.response = isError
          ? this.#runOnError(filter, running.response)
          : this.#run(filter, running.response);
      }
    } finally {
      this.#running = undefined;
      // A filter may have put a stream in, and then thrown.
      if (isStream(running.response.body)) this.#owner.sources.hold(running.response.body);
    }
    const result = running.response;
    const keepsLength = result.FindHeader('content-length') === given.FindHeader('content-length');
    // The reply itself will hold the body to its length.
    if (measured && result.body === measured && keepsLength) result.body = body;
    return result;
  }

  #run(filter: ReplyFilter, given: HTTPResponse): HTTPResponse {
    const { body } = given;
    const length = given.FindHeader('content-length');
    const result = filter(given);
    if (isPromise(result)) this.#watchLateChanges(result, given);
    const response = result === given ? given : (replacementIn(result) ?? given);
    if (response.body === body) return response;
    this.#settleBody(response);
    const isStale = length !== undefined && response.FindHeader('content-length') === length;
    return isStale ? response.RemoveHeader('content-length') : response;
  }

  /** An HTTPError that the filter throws takes the error's place, for the filters that are left. */
  #runOnError(filter: ReplyFilter, given: HTTPResponse): HTTPResponse {
    try {
      return this.#run(filter, given);
    } catch (error) {
      if (!(error instanceof HTTPError)) throw error;
      this.#owner.report(error);
      if (isStream(given.body)) this.#owner.sources.hold(given.body);
      const response = errorResponse(error);
      this.#addHeaders(response, true);
      this.#settleBody(response);
      return response;
    }
  }

  /** Filters are synchronous. What an async one does after an `await` comes too late. */
  #watchLateChanges(running: PromiseLike<unknown>, response: HTTPResponse): void {
    let sent: HTTPResponse | undefined;
    const check = (result: unknown): void => {
      const isReplaced = result !== response && (isReply(result) || result instanceof Error);
      if (isReplaced || (sent && !sent.equals(response))) this.#owner.report(changedLate());
    };
    // The other filters have run by then, and this one has not gone on.
    this.#running?.waiting.unshift(() => {
      sent = response.copy();
    });
    running.then(check, (error) => this.#owner.report(error));
  }

  #addHeaders(response: HTTPResponse, isError: boolean): void {
    for (const [key, [name, value]] of this.#headers ?? []) {
      if (isError && OF_THE_BODY.test(key)) continue;
      if (key === 'vary') {
        for (const each of String(value).split(',')) addVary(response, each.trim());
      } else if (key === 'set-cookie' || response.FindHeader(key) === undefined) {
        response.AddHeader(name, value);
      }
    }
  }

  /** Each filter sees the body and its type as they would be sent. */
  #settleBody(response: HTTPResponse): void {
    const { body, status } = response;
    response.body = isStream(body) ? this.#owner.sources.open(body) : toData(body);
    if (!statusHasBody(status) || response.FindHeader('content-type') !== undefined) return;
    response.AddHeader('Content-Type', defaultType(body, response.body));
  }

  /** A filter may drop Content-Length, and a body that falls short of it must still fail. */
  #enforceLength(response: HTTPResponse): DataIO | undefined {
    if (response.FindHeader('content-length') === undefined) return undefined;
    if (this.#owner.isHead || !statusHasBody(response.status)) return undefined;
    const declared = response.head.contentLength as number;
    if (response.body instanceof DataIO) {
      response.body = new MeasuredIO(response.body, declared);
      return response.body as DataIO;
    }
    const length = byteLengthOf((response.body ?? '') as string | Uint8Array);
    if (length !== declared) throw lengthMismatch(declared, length);
    return undefined;
  }
}

/** What a filter has returned, if that is another reply. An error counts as thrown. */
function replacementIn(result: unknown): HTTPResponse | undefined {
  if (result instanceof HTTPResponse) return result.copy();
  if (result instanceof Error) throw result;
  return isFetchResponse(result) ? fromFetch(result) : undefined;
}

class MeasuredIO extends DataIO {
  readonly #source: DataIO;
  readonly #declared: number;
  #length = 0;

  constructor(source: DataIO, declared: number) {
    super();
    this.#source = source;
    this.#declared = declared;
  }

  protected override async Pull(): Promise<Buffer | null> {
    const piece = await this.#source.Read();
    this.#length += piece?.length ?? 0;
    const fits = piece ? this.#length <= this.#declared : this.#length === this.#declared;
    if (!fits) throw lengthMismatch(this.#declared, this.#length);
    return piece;
  }
}

function changedLate(): Error {
  return new BehttpError(
    'BEHTTP_INVALID_STATE',
    'A BeforeReply filter changed the reply after it was sent. Await first, then add the filter.',
  );
}
