import type { Transform } from 'node:stream';
import { ByteBuilder, isData, toBuffer } from '../../utils/bytes.ts';
import { DataIO } from '../../utils/data-io.ts';
import { lazy } from '../../utils/lazy.ts';
import type { DataSource } from '../../utils/sources.ts';
import { listMembers } from '../../wire/fields.ts';
import { statusHasBody } from '../../wire/message.ts';
import { negotiate } from '../request/negotiation.ts';
import { addVary, type HTTPResponse } from './response.ts';

const zlib = lazy<typeof import('node:zlib')>('node:zlib');
const compressible = lazy<(type: string) => boolean | undefined>('compressible');

/** Below this a body fits in one packet anyway. */
const MIN_BYTES = 1024;
/** Up to this, compressing on the spot is quicker than a trip to the thread pool. */
const MAX_SYNC_BYTES = 32 * 1024;
/** Brotli's default of 11 is for files that are compressed once. */
const BROTLI_QUALITY = 4;

type Coding = 'br' | 'gzip';

/** The reply filter behind `request.CompressReply()`. */
export function compress(response: HTTPResponse, acceptEncoding: string | undefined): void {
  if (!mayTransform(response)) return;
  addVary(response, 'Accept-Encoding');
  const { body, status } = response;
  const bytes = isData(body) ? toBuffer(body) : undefined;
  const size = bytes?.length ?? Number(response.FindHeader('content-length') ?? Infinity);
  // A range counts the bytes before compression.
  if (!body || size < MIN_BYTES || !statusHasBody(status) || status === 206) return;
  const coding = negotiate('encoding', acceptEncoding, ['br', 'gzip', 'identity']);
  if (coding !== 'br' && coding !== 'gzip') return;

  response.body =
    bytes && size <= MAX_SYNC_BYTES
      ? compressAtOnce(bytes, coding)
      : new Compressor(DataIO.From(body as DataSource), coding);
  // These describe the bytes before compression.
  const tag = response.FindHeader('etag');
  if (tag?.startsWith('"')) response.RemoveHeader('etag').AddHeader('ETag', `W/${tag}`);
  response.RemoveHeader('content-length').RemoveHeader('accept-ranges');
  response.AddHeader('Content-Encoding', coding);
}

function mayTransform(response: HTTPResponse): boolean {
  if (response.FindHeader('content-encoding')) return false;
  if (listMembers(response.FindHeader('cache-control')).includes('no-transform')) return false;
  const type = response.FindHeader('content-type');
  return response.status === 304 || (type !== undefined && compressible()(type) === true);
}

function brotliParams(): Record<number, number> {
  return { [zlib().constants.BROTLI_PARAM_QUALITY]: BROTLI_QUALITY };
}

function compressAtOnce(bytes: Buffer, coding: Coding): Buffer {
  if (coding === 'gzip') return zlib().gzipSync(bytes);
  return zlib().brotliCompressSync(bytes, { params: brotliParams() });
}

/** Flushes whenever its source pauses, so that a live stream stays live. */
class Compressor extends DataIO {
  readonly #source: DataIO;
  readonly #encoder: Transform;
  readonly #output = new ByteBuilder();
  #ended = false;

  constructor(source: DataIO, coding: Coding) {
    super();
    const { constants, createGzip, createBrotliCompress } = zlib();
    this.#source = source;
    this.#encoder =
      coding === 'gzip'
        ? createGzip({ flush: constants.Z_SYNC_FLUSH })
        : createBrotliCompress({ flush: constants.BROTLI_OPERATION_FLUSH, params: brotliParams() });
    this.#encoder.on('data', (piece: Buffer) => this.#output.append(piece));
  }

  override Close(): void {
    this.#source.Close();
    this.#encoder.destroy();
  }

  protected override async Pull(): Promise<Buffer | null> {
    if (this.#ended) return null;
    const piece = await this.#source.Read();
    this.#ended = piece === null;
    await new Promise((resolve, reject) => {
      if (piece === null) this.#encoder.once('end', resolve).once('error', reject).end();
      else this.#encoder.write(piece, (error) => (error ? reject(error) : resolve(undefined)));
    });
    return this.#output.take();
  }
}
