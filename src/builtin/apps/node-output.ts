import { Buffer } from 'node:buffer';
import type { HTTPRequest } from '../../handler/request/request.ts';
import type { DataIO } from '../../utils/data-io.ts';
import { BehttpError, HTTPError } from '../../utils/errors.ts';
import { fieldPairs } from '../../wire/fields.ts';
import { UNTIL_CLOSE } from '../../wire/http1/head.ts';
import { type ResponseHead, ResponseParser } from '../../wire/http1/response-parser.ts';
import type { AppSocket, Written } from './node-socket.ts';
import { isNodesOwn, keepReason, type Outgoing, sendWhole, WHOLE_BYTES } from './node-whole.ts';

const NO_LIMITS = { headBytes: Infinity, headers: Infinity, bodyBytes: Infinity };

/**
 * Turns what a ServerResponse writes back into a reply. Node's own code thus decides what the app
 * meant, and outer handlers' filters and behttp's framing apply as to any other reply.
 */
export class AppOutput {
  readonly #request: HTTPRequest;
  readonly #socket: AppSocket;
  /** Whether the app says `100 Continue` itself. If not, that waits until the body is wanted. */
  readonly #continues: boolean;
  #parser: ResponseParser | undefined;
  #bodyLength: number | undefined;
  #writer: DataIO | undefined;

  constructor(request: HTTPRequest, socket: AppSocket, continues: boolean) {
    this.#request = request;
    this.#socket = socket;
    this.#continues = continues;
  }

  /** Whether a client would have a whole response, were the socket to end here. */
  get complete(): boolean {
    if (this.#bodyLength === undefined) return false;
    return this.#bodyLength === UNTIL_CLOSE || !this.#parser?.inBody;
  }

  /** Returns a promise if the app should wait before it writes more or reuses the bytes. */
  write(writes: Written[]): Promise<void> | undefined {
    const socket = this.#socket;
    const res = socket._httpMessage as Outgoing | null;
    const isFirst = res && !this.#parser && this.#bodyLength === undefined;
    const sent = isFirst ? sendWhole(this.#request, res, writes) : 0;
    if (sent > 0) {
      this.#bodyLength = 0;
      socket.bytesWritten += sent;
      return undefined;
    }
    this.#parser ??= new ResponseParser(NO_LIMITS);
    this.#parser.method = this.#request.method;
    for (const { chunk, encoding } of writes) {
      const bytes = typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk;
      socket.bytesWritten += bytes.length;
      if (bytes.length > 0) this.#parser.push(bytes);
    }
    return this.#forward(this.#parser);
  }

  /** The app has ended its response. */
  end(): void {
    if (!this.#writer) return;
    this.#request.exchange.reply.trailers = this.#parser?.trailers;
    this.#writer.Close();
  }

  #forward(parser: ResponseParser): Promise<void> | undefined {
    while (this.#bodyLength === undefined) {
      const head = parsed(() => parser.readHead());
      if (head === null) return undefined;
      if (head.status >= 200) this.#answer(head, parser);
      else this.#interim(head);
    }
    const read = (): Buffer | null => parser.readBody();
    for (let piece = parsed(read); piece; piece = parsed(read)) {
      // Once its last byte is out, a client would take a body that is too long for a whole one.
      checkNoExcess(parser);
      this.#writer?.Write(piece);
    }
    checkNoExcess(parser);
    return this.#writer?.Flush();
  }

  #interim({ status, fields }: ResponseHead): void {
    const { exchange } = this.#request;
    const canWait = status === 100 && exchange.head.expectsContinue && !this.#continues;
    if (!canWait) exchange.reply.interim(status, fields);
  }

  #answer({ status, reason, fields, bodyLength }: ResponseHead, parser: ResponseParser): void {
    const request = this.#request;
    const res = this.#socket._httpMessage as Outgoing | null;
    const isWhole = bodyLength === parser.buffered && bodyLength <= WHOLE_BYTES;
    const headers = fieldPairs(fields).filter(([name, value]) => !isNodesOwn(res, name, value));
    this.#bodyLength = bodyLength;
    if (request.method === 'HEAD') {
      request.Reply(status, null, headers);
    } else if (isWhole) {
      request.Reply(status, bodyIn(parser), headers);
    } else {
      // An app that streams may read the body later, when the client can no longer be asked for it.
      const mayRead = request.exchange.head.expectsContinue && !this.#continues && status < 300;
      if (mayRead) request.exchange.stream.demand();
      this.#writer = request.BeginReply(status, headers);
    }
    keepReason(request, status, reason);
  }
}

function bodyIn(parser: ResponseParser): Buffer {
  const pieces: Buffer[] = [];
  for (let piece = parser.readBody(); piece; piece = parser.readBody()) pieces.push(piece);
  return Buffer.concat(pieces);
}

function checkNoExcess(parser: ResponseParser): void {
  if (parser.inBody || parser.buffered === 0) return;
  const message = 'The app wrote more than its Content-Length says. Count bytes, not characters.';
  throw new BehttpError('BEHTTP_LENGTH_MISMATCH', message);
}

/** A response that the parser refuses is the app's fault, where a request would be the client's. */
function parsed<Part>(read: () => Part): Part {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof HTTPError)) throw error;
    throw new BehttpError(error.code, `The app's response is malformed: ${error.message}`);
  }
}
