// Opening a document for reading, wherever it is: on disk, on an HTTP server or on an FTP server.
import { open } from 'node:fs/promises';
import { extname } from 'node:path';
import { DataIO } from '../../utils/data-io.ts';
import { BehttpError, codeOf, ignore } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import { pathOf, quote } from '../address.ts';
import { reasonOf } from '../failures.ts';
import { DerivedBody } from '../request/bodies.ts';
import type { HTTPClientResponse } from '../request/response.ts';
import { openFTP } from './ftp.ts';

export interface SourceDocument {
  readonly body: DataIO;
  readonly length: number | undefined;
  /** The headers that describe the bytes, and so travel with them. */
  readonly headers: Record<string, string | undefined>;
}

export interface SourceAccess {
  readonly timeout: number;
  /** Ends the opening, and the reading after it. */
  readonly signal: AbortSignal;
  load(url: URL): Promise<HTTPClientResponse>;
}

const mime = lazy<typeof import('mime-types')>('mime-types');

/** `guard` waits for its work, and rejects early if the caller no longer wants the document. */
export async function openGuarded(
  url: URL,
  access: Omit<SourceAccess, 'signal'>,
  guard: (work: Promise<void>) => Promise<void>,
): Promise<SourceDocument> {
  const stop = new AbortController();
  const stopped = new Promise<never>((_, reject) => {
    stop.signal.addEventListener('abort', () => reject(stop.signal.reason));
  });
  let finish = ignore;
  guard(
    new Promise((resolve) => {
      finish = resolve;
    }),
  ).catch((error) => stop.abort(error));
  const opening = openDocument(url, { ...access, signal: stop.signal });
  try {
    const document = await Promise.race([opening, stopped]);
    return { ...document, body: new GuardedBody(document.body, stop.signal, finish) };
  } catch (error) {
    finish();
    opening.then(({ body }) => body.Close(), ignore);
    throw error;
  }
}

/** A source's body, whose reader is let go at once when `signal` aborts. */
class GuardedBody extends DataIO {
  readonly #source: DataIO;
  readonly #signal: AbortSignal;
  readonly #onClose: () => void;
  #interrupt: (reason: unknown) => void = ignore;

  constructor(source: DataIO, signal: AbortSignal, onClose: () => void) {
    super();
    this.#source = source;
    this.#signal = signal;
    this.#onClose = onClose;
    signal.addEventListener('abort', () => {
      this.#interrupt(signal.reason);
      this.Close();
    });
  }

  override Close(): void {
    this.#source.Close();
    this.#onClose();
  }

  protected override async Pull(): Promise<Buffer | null> {
    this.#signal.throwIfAborted();
    return new Promise((resolve, reject) => {
      this.#interrupt = reject;
      this.#source.Read().then(resolve, reject);
    });
  }
}

async function openDocument(url: URL, access: SourceAccess): Promise<SourceDocument> {
  if (!/^(?:file|ftp|https?):$/.test(url.protocol)) {
    const message = `${quote(url)} cannot be read. Give a file:, http:, https: or ftp: URL.`;
    throw new BehttpError('BEHTTP_INVALID_URL', message);
  }
  try {
    const opening =
      url.protocol === 'file:'
        ? openFile(url)
        : url.protocol === 'ftp:'
          ? openFTP(url, access).then((file) => ({ ...file, headers: typeByName(url) }))
          : openHTTP(url, access);
    const { body, length, headers } = await opening;
    return { body: new DerivedBody(body, blamed(url, body)), length, headers };
  } catch (cause) {
    throw sourceFailed(url, cause);
  }
}

async function* blamed(url: URL, body: DataIO): AsyncGenerator<Buffer> {
  try {
    yield* body;
  } catch (cause) {
    throw sourceFailed(url, cause);
  }
}

function sourceFailed(url: URL, cause: unknown): unknown {
  if (codeOf(cause) === 'BEHTTP_ABORTED') return cause;
  const message = `${quote(url)} cannot be read: ${reasonOf(cause)}.`;
  return new BehttpError('BEHTTP_SOURCE_FAILED', message, { cause });
}

async function openFile(url: URL): Promise<SourceDocument> {
  const file = await open(pathOf(url));
  const stats = await file.stat();
  if (stats.isDirectory()) {
    await file.close();
    throw new Error('it is a folder');
  }
  // Files such as those in /proc claim to be empty, and are not.
  const isSized =
    stats.isFile() && (stats.size > 0 || (await file.read({ position: 0 })).bytesRead === 0);
  const length = isSized ? stats.size : undefined;
  return { body: DataIO.From(file.createReadStream()), length, headers: typeByName(url) };
}

async function openHTTP(url: URL, access: SourceAccess): Promise<SourceDocument> {
  const response = await access.load(url);
  if (response.status !== 200 && response.status !== 203) {
    response.body.Close();
    throw new Error(`the server answered ${response.status}`);
  }
  const length = response.FindHeader('Content-Length');
  const names = ['Content-Type', 'Content-Encoding', 'Content-Language'];
  return {
    body: await response.wholeBody(),
    length: length === undefined ? undefined : Number.parseInt(length, 10),
    headers: Object.fromEntries(names.map((name) => [name, response.FindHeader(name)])),
  };
}

function typeByName({ pathname }: URL): SourceDocument['headers'] {
  return { 'Content-Type': mime().lookup(extname(pathname)) || 'application/octet-stream' };
}
