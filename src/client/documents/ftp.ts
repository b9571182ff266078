import { unescape as percentDecode } from 'node:querystring';
import { PassThrough } from 'node:stream';
import type { Client } from 'basic-ftp';
import { DataIO } from '../../utils/data-io.ts';
import { ignore } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import { LONGEST_DELAY } from '../../utils/turn.ts';
import { bareHost, credentialsIn } from '../address.ts';

const ftp = lazy<typeof import('basic-ftp')>('basic-ftp');

export async function openFTP(
  url: URL,
  { timeout, signal }: { timeout: number; signal: AbortSignal },
): Promise<{ body: DataIO; length: number | undefined }> {
  // RFC 1738 §3.2.2: the path starts from the folder that the login lands in.
  const path = percentDecode(url.pathname.slice(1));
  const { user = 'anonymous', pass = 'guest' } = credentialsIn(url) ?? {};
  if (/\p{Cc}/u.test(path + user + pass)) throw new Error('it holds a control character');
  const client = new (ftp().Client)(Math.min(timeout, LONGEST_DELAY));
  signal.addEventListener('abort', () => client.close());
  try {
    signal.throwIfAborted();
    const port = Number(url.port || 21);
    await client.access({ host: bareHost(url.hostname), port, user, password: pass });
    // SIZE is optional. Whether the file exists shows when its transfer starts.
    const length = (await client.size(path).catch(ignore)) ?? undefined;
    const body = new FTPBody(client, path);
    const first = await body.Read();
    if (first) body.unread.unshift(first);
    return { body, length };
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
