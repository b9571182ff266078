import type { HTTPRequest } from '../../handler/request/request.ts';
import { readAll } from '../../utils/data-io.ts';
import { ignore } from '../../utils/errors.ts';
import { bodyTooLarge } from '../../wire/faults.ts';

const utf8 = new TextDecoder();

export function nativeRequest(request: HTTPRequest, url: string, headers?: Headers): Request {
  return new Request(url, {
    method: request.method,
    headers: headers ?? headersOf(request),
    body: hasBody(request) ? bodyStream(request) : null,
    duplex: 'half',
    signal: request.signal,
  });
}

/** A Request that does the common things itself, and makes a native one only for the rest. */
export class LightRequest {
  readonly #request: HTTPRequest;
  readonly #url: string;
  #headers: Headers | undefined;
  #native: Request | undefined;
  #used = false;

  constructor(request: HTTPRequest, url: string) {
    this.#request = request;
    this.#url = url;
  }

  static toNative(light: LightRequest): Request {
    if (light.#native) return light.#native;
    light.#native = nativeRequest(light.#request, light.#url, light.#headers);
    // A body can be read once, whichever of the two has read it.
    if (light.#used) light.#native.body?.cancel().catch(ignore);
    return light.#native;
  }

  get method(): string {
    return this.#request.method;
  }

  get url(): string {
    return this.#url;
  }

  get headers(): Headers {
    if (this.#native) return this.#native.headers;
    this.#headers ??= headersOf(this.#request);
    return this.#headers;
  }

  get signal(): AbortSignal {
    return this.#request.signal;
  }

  get bodyUsed(): boolean {
    return this.#native?.bodyUsed ?? this.#used;
  }

  async text(): Promise<string> {
    const request = this.#request;
    if (this.#native || this.#used || !hasBody(request)) return LightRequest.toNative(this).text();
    this.#used = true;
    const { bodyBytes } = request.exchange.server.limits;
    const tooLarge = (): Error => bodyTooLarge('bodyBytes', bodyBytes);
    return utf8.decode(await readAll(request.wholeBody(), bodyBytes, tooLarge));
  }

  async json(): Promise<unknown> {
    return JSON.parse(await this.text());
  }
}

function headersOf({ rawHeaders }: HTTPRequest): Headers {
  const headers = new Headers();
  for (let at = 0; at < rawHeaders.length; at += 2) {
    headers.append(rawHeaders[at] as string, rawHeaders[at + 1] as string);
  }
  return headers;
}

function hasBody({ method }: HTTPRequest): boolean {
  return method !== 'GET' && method !== 'HEAD';
}

/** Nothing is read before the app asks, so `100 Continue` waits for that too. */
function bodyStream(request: HTTPRequest): ReadableStream<Uint8Array> {
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    const piece = await request.body.Read();
    if (piece) controller.enqueue(piece);
    else controller.close();
  };
  return new ReadableStream({ pull }, { highWaterMark: 0 });
}
