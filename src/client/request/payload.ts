import { isData, toBuffer } from '../../utils/bytes.ts';
import { DataIO } from '../../utils/data-io.ts';
import { describe } from '../../utils/errors.ts';
import { invalidOption } from '../../utils/options.ts';
import type { DataSource } from '../../utils/sources.ts';
import { lengthMismatch, reasonOf } from '../failures.ts';
import { isFormData, multipart, URLENCODED } from './forms.ts';

/** Writes a body, which ends when it settles. It is called again if the request is sent again. */
export type BodyProducer = (out: DataIO) => unknown;

/** A plain object or an array is sent as JSON. */
export type RequestBody = DataSource | URLSearchParams | FormData | BodyProducer | object | null;

/** A request body, whatever it was given as. */
export interface Payload {
  readonly type?: string | undefined;
  /** Whether `type` belongs to the body, and is not just the usual one for its kind. */
  readonly typeIsKnown?: boolean;
  readonly length?: number | undefined;
  /** The whole body, if it is in memory. */
  readonly bytes?: Buffer;
  /** It could be read once, and has been. */
  spent?: boolean;
  /** `length` is what the head announces. */
  produce(out: DataIO, length: number | undefined): unknown;
  release?(): void;
}

const PIECE_BYTES = 256 * 1024;

export function payloadOf(body: RequestBody | undefined): Payload | undefined {
  if (body === undefined || body === null) return undefined;
  if (typeof body === 'string') return fromBytes(Buffer.from(body), 'text/plain; charset=utf-8');
  if (isData(body)) return fromBytes(toBuffer(body));
  if (typeof body === 'function') return { produce: (out) => body(out) };
  if (typeof body !== 'object') throw invalidBody(describe(body));
  if (body instanceof ArrayBuffer) return fromBytes(Buffer.from(body));
  if (ArrayBuffer.isView(body)) {
    return fromBytes(Buffer.from(body.buffer, body.byteOffset, body.byteLength));
  }
  if (body instanceof URLSearchParams) return fromBytes(Buffer.from(`${body}`), URLENCODED, true);
  if (body instanceof Blob) return fromParts({ parts: [body], type: body.type || undefined });
  if (isFormData(body)) return fromParts(multipart(body));
  if (Symbol.asyncIterator in body) return fromStream(body as DataSource);
  return fromBytes(Buffer.from(toJSON(body)), 'application/json', true);
}

function fromBytes(bytes: Buffer, type?: string, typeIsKnown = false): Payload {
  const produce = (out: DataIO) => writePart(out, bytes);
  return { type, typeIsKnown, length: bytes.length, bytes, produce };
}

function fromParts({ parts, type }: { parts: (Buffer | Blob)[]; type?: string }): Payload {
  return {
    type,
    typeIsKnown: true,
    length: parts.reduce((sum, part) => sum + sizeOf(part), 0),
    async produce(out) {
      for (const part of parts) await writePart(out, part);
    },
  };
}

function sizeOf(part: Buffer | Blob): number {
  return part instanceof Blob ? part.size : part.length;
}

/** In slices, so that progress shows and a Blob on disk is never in memory whole. */
async function writePart(out: DataIO, part: Buffer | Blob): Promise<void> {
  for (let start = 0; start < sizeOf(part); start += PIECE_BYTES) {
    const end = start + PIECE_BYTES;
    if (part instanceof Blob) out.Write(new Uint8Array(await part.slice(start, end).arrayBuffer()));
    else out.Write(part.subarray(start, end));
    await out.Flush();
  }
}

function fromStream(stream: DataSource): Payload {
  const source = DataIO.From(stream);
  return {
    spent: false,
    produce(out, length) {
      this.spent = true;
      return copy(source, out, length);
    },
    release() {
      // A DataIO stays its owner's, who may offer it to another server if none of it was read.
      if (source === stream) return;
      this.spent = true;
      source.Close();
    },
  };
}

/** Copies with backpressure. A source that is longer than `length` never delivers its last byte. */
export async function copy(source: DataIO, out: DataIO, length?: number): Promise<void> {
  let copied = 0;
  for (let piece = await source.Read(); piece !== null; piece = await source.Read()) {
    copied += piece.length;
    if (copied === length && (await source.Read()) !== null) throw lengthMismatch(length, 'more');
    out.Write(piece);
    await out.Flush();
    if (copied === length) return;
  }
}

function toJSON(body: object): string {
  // JSON.stringify would make "{}" of these, and the data would be lost.
  if ((Symbol.iterator in body && !Array.isArray(body)) || 'then' in body || 'pipe' in body) {
    throw invalidBody(describe(body));
  }
  try {
    return JSON.stringify(body);
  } catch (thrown) {
    throw invalidOption('HTTPClient', `the body cannot be written as JSON: ${reasonOf(thrown)}`);
  }
}

function invalidBody(given: string): Error {
  const kinds = 'text, bytes, a Blob, a form, a stream, a producer function or an object for JSON';
  return invalidOption('HTTPClient', `a body must be ${kinds}, not ${given}`);
}
