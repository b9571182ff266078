import type { HTTPRequest } from '../../handler/request/request.ts';
import { toBuffer } from '../../utils/bytes.ts';
import { addField, type Fields, fieldPairs, isNamed, TEXT, TOKEN } from '../../wire/fields.ts';
import { statusHasBody } from '../../wire/message.ts';
import type { Light, ShellClass } from './light-shell.ts';

type Content = string | Uint8Array | null;

const PLAIN_TEXT = 'text/plain;charset=UTF-8';
const NO_INIT: ResponseInit = {};
const IS_NAME = new RegExp(`^${TOKEN}$`);
const IS_REASON = new RegExp(`^${TEXT}$`);
/** A value that Headers would take, and leave as it is. */
const IS_PLAIN_VALUE = /^[!-~](?:[ -~]*[!-~])?$/;

/** Middleware often wraps a body's stream, unread, in a new Response. This still knows its bytes. */
const contents = new WeakMap<ReadableStream, Content>();

/** The body of a Response that has not been read, whole if that is known. */
export function bodyOf({ body }: Response): Buffer | ReadableStream | null {
  const content = body && !body.locked ? contents.get(body) : undefined;
  // As bytes, since a string would be given a type that the app may have deleted.
  return content === undefined || content === null ? body : toBuffer(content);
}

/** A Response whose body is at hand. It makes a native one, with its stream, only if asked to. */
export class LightResponse implements Light {
  /** The class that the global name stood for. */
  static Native: typeof Response;
  static Shell: ShellClass<Response>;

  readonly #content: Content;
  readonly #status: number;
  readonly #statusText: string;
  #headers: Headers | Fields;
  #twin: Response | undefined;

  /** Returns undefined for what the native constructor should handle, or refuse. */
  static make(body: unknown, init?: ResponseInit | null, type?: string): Response | undefined {
    const given = init ?? NO_INIT;
    if (typeof given !== 'object') return undefined;
    const { status = 200, statusText = '' } = given;
    if (!Number.isInteger(status) || status < 200 || status > 599) return undefined;
    if (statusText !== '' && !(typeof statusText === 'string' && IS_REASON.test(statusText))) {
      return undefined;
    }
    const content = contentOf(body);
    if (content === undefined) return undefined;
    if (content !== null && (!statusHasBody(status) || status === 205)) return undefined;
    const ownType = typeof content === 'string' ? (type ?? PLAIN_TEXT) : undefined;
    const headers = plainFields(given.headers, ownType) ?? withType(given.headers, ownType);
    return new LightResponse.Shell(new LightResponse(content, status, statusText, headers));
  }

  private constructor(content: Content, status: number, reason: string, headers: Headers | Fields) {
    this.#content = content;
    this.#status = status;
    this.#statusText = reason;
    this.#headers = headers;
  }

  /** Sends it, unless the app has touched its body as a stream. */
  sendPlainly({ responder }: HTTPRequest): boolean {
    if (this.#twin) return false;
    const headers = this.#headers;
    const fields = Array.isArray(headers) ? headers : checkedFields(headers);
    responder.sendChecked(this.#status, fields, this.#content ?? undefined);
    return true;
  }

  twin(): Response {
    if (this.#twin) return this.#twin;
    const init = { status: this.#status, statusText: this.#statusText, headers: this.#headersInit };
    this.#twin = new LightResponse.Native(this.#content, init);
    if (this.#twin.body) contents.set(this.#twin.body, this.#content);
    return this.#twin;
  }

  get #headersInit(): ResponseInit['headers'] {
    return Array.isArray(this.#headers) ? fieldPairs(this.#headers) : this.#headers;
  }

  get givenHeaders(): Headers | undefined {
    return Array.isArray(this.#headers) ? undefined : this.#headers;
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

  get bodyUsed(): boolean {
    return this.#twin?.bodyUsed ?? false;
  }

  get headers(): Headers {
    if (Array.isArray(this.#headers)) this.#headers = new Headers(this.#headersInit);
    return this.#headers;
  }

  clone(): Response {
    const { status, statusText } = this;
    const headers = new Headers(this.#headersInit);
    if (this.#twin) {
      return new LightResponse.Native(this.#twin.clone().body, { status, statusText, headers });
    }
    return new LightResponse.Shell(new LightResponse(this.#content, status, statusText, headers));
  }
}

function contentOf(body: unknown): Content | undefined {
  if (typeof body === 'string') return body;
  if (body === undefined || body === null) return null;
  // The app may reuse its bytes at once.
  return body instanceof Uint8Array ? Buffer.from(body) : undefined;
}

/** A plain object of plain values becomes a list, which costs far less than Headers. */
function plainFields(given: ResponseInit['headers'], type: string | undefined): Fields | undefined {
  if (given === undefined) return type ? ['content-type', type] : [];
  if (typeof given !== 'object' || given === null || Symbol.iterator in given) return undefined;
  const fields: Fields = [];
  let missingType = type;
  for (const name of Object.keys(given)) {
    const value = given[name];
    const isPlain = typeof value === 'string' && IS_PLAIN_VALUE.test(value) && IS_NAME.test(name);
    if (!isPlain) return undefined;
    fields.push(name, value);
    if (isNamed(name, 'content-type')) missingType = undefined;
  }
  if (missingType) fields.push('content-type', missingType);
  return fields;
}

/** Headers lets some control characters through. */
function checkedFields(headers: Headers): Fields {
  const fields: Fields = [];
  for (const [name, value] of headers) addField(fields, name, value);
  return fields;
}

function withType(given: ResponseInit['headers'], type: string | undefined): Headers {
  const headers = new Headers(given);
  if (type && !headers.has('content-type')) headers.set('content-type', type);
  return headers;
}
