// Each kind of value that can be a request's body. What would not arrive whole is refused.
import { ReadStream } from 'node:fs';
import { isReadable, Readable } from 'node:stream';
import { types } from 'node:util';
import { isData, toBuffer } from '../../utils/bytes.ts';
import { DataIO } from '../../utils/data-io.ts';
import { describe } from '../../utils/errors.ts';
import { invalidOption } from '../../utils/options.ts';
import type { DataSource } from '../../utils/sources.ts';
import { lengthMismatch } from '../failures.ts';
import { fieldsOf, isFormData, multipart, URLENCODED } from './forms.ts';
import { invalidBody, kindOf, toJSON } from './json.ts';
import { checkEmpty, type Part, sizeOf, writePart } from './parts.ts';

/** Writes a body, which ends when it settles. It is called again if the request is sent again. */
export type BodyProducer = (out: DataIO) => unknown;

/** A plain object or an array is sent as JSON. */
export type RequestBody = DataSource | URLSearchParams | FormData | BodyProducer | object | null;

export interface BodySink extends DataIO {
  readonly written: number;
}

/** A request body, whatever it was given as. */
export interface Payload {
  readonly type?: string | undefined;
  /** Whether `type` belongs to the body, and is not just the usual one for its kind. */
  readonly typeIsKnown?: boolean;
  readonly length?: number | undefined;
  /** The whole body, if it is in memory. */
  readonly bytes?: Buffer;
  /** The caller may be waiting for the reply before it supplies the rest. */
  readonly isOpenEnded?: boolean;
  /** It could be read once, and has been. */
  spent?: boolean;
  /** Rejects if not even the head may be sent. */
  check?(): Promise<void>;
  /** `length` is what the head announces. */
  produce(out: BodySink, length: number | undefined): unknown;
  release?(): void;
}

/** Carries a payload of our own making through the option `body`. */
export class PreparedBody {
  readonly payload: Payload;

  constructor(payload: Payload) {
    this.payload = payload;
  }
}

/** A generator that has run looks like an empty one. */
const spentIterators = new WeakSet<object>();

export function payloadOf(body: RequestBody | undefined): Payload | undefined {
  if (body === undefined || body === null) return undefined;
  if (typeof body === 'string') return fromBytes(Buffer.from(body), 'text/plain; charset=utf-8');
  if (typeof body === 'function') return fromProducer(body as BodyProducer);
  if (typeof body !== 'object') throw invalidBody(describe(body));
  if (body instanceof PreparedBody) return body.payload;
  if (body instanceof URLSearchParams) return fromBytes(Buffer.from(`${body}`), URLENCODED, true);
  if (isFormData(body)) return fromParts(multipart(fieldsOf(body)));
  return fromData(body) ?? fromBytes(Buffer.from(toJSON(body)), 'application/json', true);
}

/** Undefined unless the object stands for bytes. */
function fromData(body: object): Payload | undefined {
  if (ArrayBuffer.isView(body)) {
    return fromBytes(Buffer.from(body.buffer, body.byteOffset, body.byteLength));
  }
  if (types.isAnyArrayBuffer(body)) return fromBytes(Buffer.from(body));
  if (body instanceof Blob) return fromParts({ parts: [body], type: body.type || undefined });
  if (Symbol.asyncIterator in body) return fromStream(body, !(body instanceof ReadStream));
  // Merely naming these classes makes Node load all of fetch.
  const isFetched = kindOf(body) === 'Response' || kindOf(body) === 'Request';
  return isFetched ? fromFetch(body as Response) : undefined;
}

function fromBytes(bytes: Buffer, type?: string, typeIsKnown = false): Payload {
  return { type, typeIsKnown, length: bytes.length, bytes, produce: (out) => out.Write(bytes) };
}

export function fromParts({ parts, type }: { parts: Part[]; type?: string }): Payload {
  const length = parts.reduce((sum, part) => sum + sizeOf(part), 0);
  return {
    type,
    typeIsKnown: true,
    length,
    // A head that announces no bytes is a whole request.
    check: length === 0 ? () => checkEmpty(parts) : undefined,
    async produce(out) {
      for (const part of parts) await writePart(out, part);
    },
  };
}

function fromFetch({ body, bodyUsed, headers }: Response): Payload {
  if (bodyUsed) throw alreadyRead();
  const payload = body ? fromStream(body, true) : fromBytes(Buffer.alloc(0));
  return { ...payload, type: headers.get('content-type') ?? undefined, typeIsKnown: true };
}

export function fromStream(stream: object, isOpenEnded: boolean): Payload {
  if (isUsedUp(stream)) throw alreadyRead();
  const source = DataIO.From(stream as DataSource);
  if ('next' in stream) spentIterators.add(stream);
  return {
    spent: false,
    isOpenEnded,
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

function isUsedUp(stream: object): boolean {
  if (stream instanceof Readable) return stream.readableDidRead && stream.readableEnded;
  if (kindOf(stream) !== 'ReadableStream') return spentIterators.has(stream);
  const web = stream as Readable & ReadableStream;
  return web.locked || (Readable.isDisturbed(web) && !isReadable(web));
}

/** A function that returns its body, as a generator does, is not taken for one that has none. */
function fromProducer(producer: BodyProducer): Payload {
  return {
    isOpenEnded: true,
    async produce(out, length) {
      const result = await producer(out);
      if (result instanceof Readable && result.readableFlowing && result.readable) {
        throw new Error('its producer returned a stream that is still flowing. Await its end');
      }
      const payload = out.written === 0 && result !== out ? returnedBy(result) : undefined;
      try {
        await payload?.produce(out, length);
      } finally {
        payload?.release?.();
      }
    },
  };
}

function returnedBy(result: unknown): Payload | undefined {
  if (isData(result)) return fromBytes(toBuffer(result));
  if (typeof result !== 'object' || result === null) return undefined;
  if (types.isGeneratorObject(result) && Symbol.iterator in result) {
    return fromStream(Readable.from(result as Generator), true);
  }
  const payload = fromData(result);
  if (payload || !looksLikeData(result)) return payload;
  throw new Error(
    `its producer wrote nothing and returned ${describe(result)}. Make that the body`,
  );
}

/** Unlike what a producer returns by the way, such as the results of `Promise.all`. */
function looksLikeData(result: object): boolean {
  if (Array.isArray(result))
    return result.some((item) => isData(item) || kindOf(item) === 'Object');
  const isRecord = (result.constructor ?? Object) === Object;
  const isReply = 'Bytes' in result;
  return isRecord || isReply || /^(?:URLSearchParams|FormData|Map|Set)$/.test(kindOf(result));
}

function alreadyRead(): Error {
  return invalidOption('HTTPClient', 'the body has been read already. Give a new stream');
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
