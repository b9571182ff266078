// Opening a document for reading, wherever it is: on disk, on an HTTP server or on an FTP server.
import { open } from 'node:fs/promises';
import { extname } from 'node:path';
import { unescape as percentDecode } from 'node:querystring';
import { PassThrough } from 'node:stream';
import type { Client } from 'basic-ftp';
import { DataIO } from '../../utils/data-io.ts';
import { BehttpError, codeOf, ignore } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import { LONGEST_DELAY } from '../../utils/turn.ts';
import { bareHost, credentialsIn, pathOf, quote } from '../address.ts';
import { reasonOf } from '../failures.ts';
import { DerivedBody } from '../request/bodies.ts';
import type { HTTPClientResponse } from '../request/response.ts';

export interface SourceDocument {
  readonly body: DataIO;
  readonly length: number | undefined;
  /** The headers that describe the bytes, and so travel with them. */
  readonly headers: Record<string, string | undefined>;
}

export interface SourceAccess {
  readonly timeout: number;
  load(url: URL): Promise<HTTPClientResponse>;
}

const ftp = lazy<typeof import('basic-ftp')>('basic-ftp');
const mime = lazy<typeof import('mime-types')>('mime-types');

export async function openDocument(url: URL, access: SourceAccess): Promise<SourceDocument> {
  if (!/^(?:file|ftp|https?):$/.test(url.protocol)) {
    const message = `${quote(url)} cannot be read. Give a file:, http:, https: or ftp: URL.`;
    throw new BehttpError('BEHTTP_INVALID_URL', message);
  }
  try {
    const opening =
      url.protocol === 'file:'
        ? openFile(url)
        : url.protocol === 'ftp:'
          ? openFTP(url, access.timeout)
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
  const length = stats.isFile() ? stats.size : undefined;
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
    body: response.body,
    length: length === undefined ? undefined : Number.parseInt(length, 10),
    headers: Object.fromEntries(names.map((name) => [name, response.FindHeader(name)])),
  };
}

async function openFTP(url: URL, timeout: number): Promise<SourceDocument> {
  // RFC 1738 §3.2.2: the path starts from the folder that the login lands in.
  const path = percentDecode(url.pathname.slice(1));
  const { user = 'anonymous', pass = 'guest' } = credentialsIn(url) ?? {};
  if (/\p{Cc}/u.test(path + user + pass)) throw new Error('it holds a control character');
  const client = new (ftp().Client)(Math.min(timeout, LONGEST_DELAY));
  try {
    const port = Number(url.port || 21);
    await client.access({ host: bareHost(url.hostname), port, user, password: pass });
    // SIZE is optional. Whether the file exists shows when its transfer starts.
    const length = (await client.size(path).catch(ignore)) ?? undefined;
    const body = new FTPBody(client, path);
    const first = await body.Read();
    if (first) body.unread.unshift(first);
    return { body, length, headers: typeByName(url) };
  } catch (error) {
    client.close();
    throw error;
  }
}

class FTPBody extends DataIO {
  readonly #client: Client;
  readonly #data: DataIO;
  readonly #transfer: Promise<unknown>;

  constructor(client: Client, path: string) {
    super();
    const data = new PassThrough();
    this.#client = client;
    this.#data = DataIO.From(data);
    this.#transfer = client.downloadTo(data, path);
    this.#transfer.catch((error) => data.destroy(error));
  }

  override Close(): void {
    this.#client.close();
  }

  protected override async Pull(): Promise<Buffer | null> {
    const piece = await this.#data.Read();
    if (piece !== null) return piece;
    // FTP ends a file by closing, so only the server's last word shows that it is whole.
    await this.#transfer.finally(() => this.Close());
    return null;
  }
}

function typeByName({ pathname }: URL): SourceDocument['headers'] {
  return { 'Content-Type': mime().lookup(extname(pathname)) || 'application/octet-stream' };
}
