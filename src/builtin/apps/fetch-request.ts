// A request as the Fetch API has it.
import type { HTTPRequest } from '../../handler/request/request.ts';
import { HTTPError } from '../../utils/errors.ts';
import { AppBody } from './app-body.ts';
import { headerLines } from './request-rules.ts';
import { appTarget } from './target.ts';

/** What a URL parser leaves as it is, in a path that is clean already and in a query. */
const PLAIN_TARGET = /^[\w!$%&()*+,./:;=?@~-]*$/;

export class FetchBody extends AppBody {
  #stream: ReadableStream<Uint8Array> | undefined;
  #cancelled = false;

  /** Whether the app has asked for the body, and may want more of it. */
  get wanted(): boolean {
    return !this.#cancelled && (this.begun || this.#stream?.locked === true);
  }

  /** Nothing is read before the app asks, so `100 Continue` waits for that too. */
  stream(): ReadableStream<Uint8Array> {
    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
      const piece = await this.read();
      if (piece) controller.enqueue(piece);
      else controller.close();
    };
    const cancel = (): void => {
      this.#cancelled = true;
      this.giveUp();
    };
    this.#stream = new ReadableStream({ pull, cancel }, { highWaterMark: 0 });
    return this.#stream;
  }
}

export function nativeRequest(
  request: HTTPRequest,
  url: string,
  body: ReadableStream | undefined,
  headers = headersOf(request),
): Request {
  const { method, signal } = request;
  return new Request(url, { method, headers, body: body ?? null, duplex: 'half', signal });
}

export function headersOf(request: HTTPRequest): Headers {
  const lines = headerLines(request);
  const headers = new Headers();
  for (let at = 0; at < lines.length; at += 2) {
    headers.append(lines[at] as string, lines[at + 1] as string);
  }
  return headers;
}

/** As a native Request would give it back. */
export function urlOf(request: HTTPRequest): string {
  const target = request.path === '*' ? '/*' : appTarget(request);
  const url = originOf(request) + target;
  return PLAIN_TARGET.test(target) ? url : new URL(url).href;
}

/** Nearly every request names the site that the one before it named. */
let latest = { scheme: '', host: '', port: 0, origin: '' };

function originOf({ scheme, host, port }: HTTPRequest): string {
  if (latest.host !== host || latest.port !== port || latest.scheme !== scheme) {
    const text = `${scheme}://${host || 'localhost'}:${port}`;
    if (!URL.canParse(text)) throw new HTTPError(400, 'The Host is not one that a URL can have.');
    latest = { scheme, host, port, origin: new URL(text).origin };
  }
  return latest.origin;
}
