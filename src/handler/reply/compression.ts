import type { Transform } from 'node:stream';
import { ByteBuilder, isData, toBuffer } from '../../utils/bytes.ts';
import { DataIO } from '../../utils/data-io.ts';
import { lazy } from '../../utils/lazy.ts';
import type { DataSource } from '../../utils/sources.ts';
import { listMembers } from '../../wire/fields.ts';
import { statusHasBody } from '../../wire/message.ts';
import { negotiate } from '../request/negotiation.ts';
import { Batches } from './batches.ts';
import { addVary, type HTTPResponse } from './response.ts';

const zlib = lazy<typeof import('node:zlib')>('node:zlib');
const compressible = lazy<(type: string) => boolean | undefined>('compressible');

/** Below this a body fits in one packet anyway. */
const MIN_BYTES = 1024;
/** Up to this, compressing on the spot is quicker than a trip to the thread pool. */
const MAX_SYNC_BYTES = 32 * 1024;
/** Brotli's default of 11 is for files that are compressed once. */
const BROTLI_QUALITY = 4;

/** These describe the bytes before compression. */
const OF_THE_BYTES = ['content-length', 'accept-ranges', 'content-digest', 'repr-digest'];

type Coding = 'br' | 'gzip';

const OFFERED = ['br', 'gzip', 'identity'] as const;

/** What compression needs to know of the request. */
export interface Asker {
  readonly method: string;
  FindHeader(name: string): string | undefined;
}

/**
 * The reply filter behind `request.CompressReply()`. A 304 is judged by the 200 that it stands for,
 * where `unmodified` gives that.
 */
export function compress(
  response: HTTPResponse,
  request: Asker,
  unmodified?: () => HTTPResponse,
): void {
  const judged = (response.status === 304 && unmodified?.()) || response;
  if (!mayTransform(response) || (judged !== response && !mayTransform(judged))) return;
  addVary(response, 'Accept-Encoding');
  const coding = negotiate('encoding', request.FindHeader('accept-encoding'), OFFERED);
  if (coding !== 'br' && coding !== 'gzip') return;
  const { body, status } = response;
  const bytes = isData(body) ? toBuffer(body) : undefined;
  const declared = judged.FindHeader('content-length');
  const size = bytes?.length || Number(declared ?? (bytes ? 0 : Infinity));
  if (status === 304) {
    if (stoodForCompressed(response, request, size)) weakenTag(response);
    return;
  }
  // HEAD says what GET would, also where the handler has left the body out.
  const hasBody = body !== undefined || (request.method === 'HEAD' && declared !== undefined);
  // A range counts the bytes before compression.
  if (!hasBody || size < MIN_BYTES || !statusHasBody(status) || status === 206) return;

  if (bytes?.length && size <= MAX_SYNC_BYTES) response.body = compressAtOnce(bytes, coding);
  else response.body = new Compressor(DataIO.From((body ?? '') as DataSource), coding);
  weakenTag(response);
  for (const name of OF_THE_BYTES) response.RemoveHeader(name);
  response.AddHeader('Content-Encoding', coding);
}

function mayTransform(response: HTTPResponse): boolean {
  if (response.FindHeader('content-encoding')) return false;
  if (listMembers(response.FindHeader('cache-control')).includes('no-transform')) return false;
  const type = response.FindHeader('content-type');
  return type === undefined ? response.status === 304 : compressible()(type) === true;
}

/** A 304 need not say what its 200 is like, but the tag that the client holds does. */
function stoodForCompressed(response: HTTPResponse, request: Asker, size: number): boolean {
  const tag = response.FindHeader('etag') ?? '';
  const held = request.FindHeader('if-none-match') ?? '';
  if (held.includes(tag)) return held.includes(`W/${tag}`);
  return size >= MIN_BYTES;
}

function weakenTag(response: HTTPResponse): void {
  const tag = response.FindHeader('etag');
  if (tag?.startsWith('"')) response.RemoveHeader('etag').AddHeader('ETag', `W/${tag}`);
}

function brotliParams(): Record<number, number> {
  return { [zlib().constants.BROTLI_PARAM_QUALITY]: BROTLI_QUALITY };
}

function compressAtOnce(bytes: Buffer, coding: Coding): Buffer {
  if (coding === 'gzip') return zlib().gzipSync(bytes);
  return zlib().brotliCompressSync(bytes, { params: brotliParams() });
}

/** Flushes after each batch, so that a live stream stays live and a quick one compresses well. */
class Compressor extends DataIO {
  readonly #batches: Batches;
  readonly #coding: Coding;
  readonly #output = new ByteBuilder();
  #encoder: Transform | undefined;
  #ended = false;

  constructor(source: DataIO, coding: Coding) {
    super();
    this.#batches = new Batches(source);
    this.#coding = coding;
  }

  override Close(): void {
    this.#ended = true;
    this.#batches.stop();
    this.#encoder?.destroy();
  }

  protected override async Pull(): Promise<Buffer | null> {
    if (this.#ended) return null;
    const batch = await this.#batches.next();
    if (this.#ended) return null;
    this.#ended = batch === null;
    this.#encoder ??= this.#newEncoder();
    const encoder = this.#encoder;
    await new Promise((resolve, reject) => {
      if (batch === null) encoder.once('end', resolve).once('error', reject).end();
      else encoder.write(batch, (error) => (error ? reject(error) : resolve(undefined)));
    });
    return this.#output.take();
  }

  #newEncoder(): Transform {
    const { constants, createGzip, createBrotliCompress } = zlib();
    const encoder =
      this.#coding === 'gzip'
        ? createGzip({ flush: constants.Z_SYNC_FLUSH })
        : createBrotliCompress({ flush: constants.BROTLI_OPERATION_FLUSH, params: brotliParams() });
    return encoder.on('data', (piece: Buffer) => this.#output.append(piece));
  }
}
