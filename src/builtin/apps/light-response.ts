import type { ReplyHeaders } from '../../handler/reply/reply-head.ts';
import { isNamed } from '../../wire/http1/head.ts';
import { statusHasBody } from '../../wire/http1/response-parser.ts';

export type Content = string | Uint8Array | null;

const PLAIN_TEXT = 'text/plain;charset=UTF-8';
const NO_INIT: ResponseInit = {};

/** Middleware often wraps a body's stream, unread, in a new Response. This still knows its bytes. */
const contents = new WeakMap<ReadableStream, Content>();

/** The body of any Response, whole if that is known. */
export function bodyOf({ body, bodyUsed }: Response): Content | ReadableStream {
  return body && !bodyUsed && !body.locked ? (contents.get(body) ?? body) : body;
}

/** A Response whose body is at hand. It makes a native one, with its stream, only if asked to. */
export class LightResponse {
  /** The class that the global name stood for. */
  static Native: typeof Response;

  readonly #content: Content;
  readonly #status: number;
  readonly #statusText: string;
  #headers: Headers | [string, string][];
  #native: Response | undefined;

  /** Returns undefined for what the native constructor should handle, or refuse. */
  static from(body: unknown, init?: ResponseInit | null, type?: string): LightResponse | undefined {
    const given = init ?? NO_INIT;
    const { status = 200 } = given;
    if (typeof given !== 'object' || !Number.isInteger(status) || status < 200 || status > 599)
      return undefined;
    if (body === undefined || body === null) return new LightResponse(null, given, undefined);
    if (!statusHasBody(status) || status === 205) return undefined;
    if (typeof body === 'string') return new LightResponse(body, given, type ?? PLAIN_TEXT);
    // The app may reuse its bytes at once.
    if (body instanceof Uint8Array) return new LightResponse(Buffer.from(body), given, type);
    return undefined;
  }

  private constructor(content: Content, init: ResponseInit, type: string | undefined) {
    this.#content = content;
    this.#status = init.status ?? 200;
    this.#statusText = init.statusText ?? '';
    this.#headers = copyHeaders(init.headers, type);
  }

  static toNative(light: LightResponse): Response {
    if (light.#native) return light.#native;
    const { status, statusText, headers } = light;
    light.#native = new LightResponse.Native(light.#content, { status, statusText, headers });
    if (light.#native.body) contents.set(light.#native.body, light.#content);
    return light.#native;
  }

  /** What to send, unless the app has touched the body as a stream. */
  static parts(light: LightResponse): { content: Content; headers: ReplyHeaders } | undefined {
    return light.#native ? undefined : { content: light.#content, headers: light.#headers };
  }

  get status(): number {
    return this.#status;
  }

  get statusText(): string {
    return this.#statusText;
  }

  get ok(): boolean {
    return this.#status < 300;
  }

  get headers(): Headers {
    if (Array.isArray(this.#headers)) this.#headers = new Headers(this.#headers);
    return this.#headers;
  }

  clone(): Response | LightResponse {
    const { status, statusText, headers } = this;
    const init = { status, statusText, headers };
    if (this.#native) return new LightResponse.Native(this.#native.clone().body, init);
    return new LightResponse(this.#content, init, undefined);
  }
}

/** A plain object becomes pairs, which cost far less than Headers. */
function copyHeaders(given: ResponseInit['headers'], type?: string): Headers | [string, string][] {
  if (given !== undefined && Symbol.iterator in given) {
    const headers = new Headers(given);
    if (type && !headers.has('content-type')) headers.set('content-type', type);
    return headers;
  }
  const pairs: [string, string][] = [];
  let missingType = type;
  for (const name in given) {
    pairs.push([name, String(given[name]).trim()]);
    if (isNamed(name, 'content-type')) missingType = undefined;
  }
  if (missingType) pairs.push(['content-type', missingType]);
  return pairs;
}
