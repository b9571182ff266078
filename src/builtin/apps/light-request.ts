import type { HTTPRequest } from '../../handler/request/request.ts';
import { ignore } from '../../utils/errors.ts';
import { type FetchBody, headersOf, nativeRequest } from './fetch-request.ts';
import type { Light, ShellClass } from './light-shell.ts';

const utf8 = new TextDecoder();

/** A Request that does the common things itself, and makes a native one only for the rest. */
export class LightRequest implements Light {
  static Shell: ShellClass<Request>;

  givenHeaders: Headers | undefined;

  readonly #request: HTTPRequest;
  readonly #url: string;
  readonly #body: FetchBody | undefined;
  #twin: Request | undefined;
  #used = false;

  static make(request: HTTPRequest, url: string, body: FetchBody | undefined): Request {
    return new LightRequest.Shell(new LightRequest(request, url, body));
  }

  private constructor(request: HTTPRequest, url: string, body: FetchBody | undefined) {
    this.#request = request;
    this.#url = url;
    this.#body = body;
  }

  twin(): Request {
    if (this.#twin) return this.#twin;
    const stream = this.#used ? new ReadableStream() : this.#body?.stream();
    this.#twin = nativeRequest(this.#request, this.#url, stream, this.givenHeaders);
    // A body can be read once, whichever of the two has read it.
    if (this.#used) this.#twin.body?.getReader().cancel().catch(ignore);
    return this.#twin;
  }

  get method(): string {
    return this.#request.method;
  }

  get url(): string {
    return this.#url;
  }

  get headers(): Headers {
    this.givenHeaders ??= headersOf(this.#request);
    return this.givenHeaders;
  }

  get signal(): AbortSignal {
    return this.#request.signal;
  }

  get bodyUsed(): boolean {
    return this.#twin?.bodyUsed ?? this.#used;
  }

  async text(): Promise<string> {
    if (this.#twin || this.#used || !this.#body) return this.twin().text();
    this.#used = true;
    return utf8.decode(await this.#body.readAll());
  }

  async json(): Promise<unknown> {
    return JSON.parse(await this.text());
  }
}
