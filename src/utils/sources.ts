// How DataIO.From reads, writes and releases each kind of stream that JavaScript has.
import { Readable, Transform, Writable } from 'node:stream';
import { isData, toBuffer } from './bytes.ts';
import { BehttpError, describe, ignore } from './errors.ts';

export type DataSource =
  | string
  | Uint8Array
  | ArrayBuffer
  | Blob
  | AsyncIterable<string | Uint8Array>
  | ReadableStream
  | WritableStream
  | NodeJS.WritableStream;

export interface Endpoint {
  pull?(): Promise<Buffer | null>;
  write?(data: string | Uint8Array): number;
  flush?(): Promise<void>;
  close?(): void;
}

export function openEndpoint(source: DataSource): Endpoint {
  if (isData(source)) return fromBytes(toBuffer(source));
  if (source instanceof ArrayBuffer) return fromBytes(Buffer.from(source));
  if (typeof source === 'object' && source !== null) {
    if ('pipe' in source || 'end' in source) return fromNodeStream(source as Readable | Writable);
    if ('getReader' in source) return fromWebStream(source);
    if ('getWriter' in source) return fromNodeStream(Writable.fromWeb(source));
    if (Symbol.asyncIterator in source) return fromGenerator(source);
    if (source instanceof Blob) return fromWebStream(source.stream());
  }
  throw new BehttpError(
    'BEHTTP_INVALID_ARGUMENT',
    `DataIO.From takes a string, bytes, a stream or an async iterable, not ${describe(source)}.`,
  );
}

function fromBytes(bytes: Buffer): Endpoint {
  const pieces = [bytes];
  return { pull: async () => pieces.pop() ?? null };
}

function fromIterable(
  source: AsyncIterable<unknown>,
  keep = (value: unknown) => value,
): Required<Pick<Endpoint, 'pull' | 'close'>> {
  const iterator = source[Symbol.asyncIterator]();
  return {
    async pull() {
      const { done, value } = await iterator.next();
      return done ? null : toPiece({ value: keep(value) });
    },
    close: () => void Promise.resolve(iterator.return?.()).catch(ignore),
  };
}

/** Code that yields bytes often fills one buffer again and again, while they have yet to leave. */
function fromGenerator(source: AsyncIterable<unknown>): Endpoint {
  return fromIterable(source, (value) =>
    value instanceof Uint8Array ? Buffer.from(value) : value,
  );
}

// A reader, unlike an iterator, can cancel while a read is waiting.
function fromWebStream(source: ReadableStream): Endpoint {
  const reader = source.getReader();
  return {
    pull: async () => toPiece(await reader.read()),
    close: () => void reader.cancel().catch(ignore),
  };
}

function fromNodeStream(stream: Readable | Writable): Endpoint {
  // An error surfaces in the next read, write or flush. Unheard, it would end the thread.
  stream.on('error', ignore);
  const reading = 'read' in stream ? { pull: fromIterable(keepOpen(stream)).pull } : {};
  const writing = 'write' in stream ? writerFor(stream) : {};
  return { close: () => stream.destroy(), ...reading, ...writing };
}

/** By default the end of reading would destroy a duplex stream that is still being written. */
function keepOpen(stream: Readable): AsyncIterable<unknown> {
  const isDuplex = stream instanceof Readable && 'write' in stream;
  return isDuplex ? stream.iterator({ destroyOnReturn: false }) : stream;
}

function writerFor(stream: Writable): Endpoint {
  let written: Promise<Error | null | undefined> | undefined;
  return {
    write(data) {
      if (stream.errored) throw stream.errored;
      if (stream.destroyed || stream.writableEnded) return 0;
      const bytes = toBuffer(data);
      written = new Promise((resolve) => stream.write(bytes, resolve));
      return bytes.length;
    },
    async flush() {
      const error = await written;
      if (error) throw error;
      if (!stream.destroyed || stream.writableFinished) return;
      throw stream.errored ?? new BehttpError('BEHTTP_CONNECTION_CLOSED', 'The stream has closed.');
    },
    close() {
      // A transform that we only read, such as a pipeline's end, would never finish.
      if (written || !(stream instanceof Transform)) stream.end(() => stream.destroy());
      else stream.destroy();
    },
  };
}

function toPiece({ done, value }: { done?: boolean; value?: unknown }): Buffer | null {
  if (done) return null;
  if (isData(value)) return toBuffer(value);
  throw new BehttpError(
    'BEHTTP_INVALID_ARGUMENT',
    `A stream must yield strings or bytes, not ${describe(value)}.`,
  );
}
