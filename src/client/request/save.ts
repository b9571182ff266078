import { DataIO } from '../../utils/data-io.ts';
import { BehttpError } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import type { DataSource } from '../../utils/sources.ts';
import { reasonOf } from '../failures.ts';

const crypto = lazy<typeof import('node:crypto')>('node:crypto');

const sinks = new WeakMap<object, DataIO>();

/** Wrapping a stream adds a listener or takes its lock, so one that is used often is wrapped once. */
export function sinkFor(stream: DataSource): DataIO {
  const sink = sinks.get(stream as object) ?? DataIO.From(stream);
  sinks.set(stream as object, sink);
  return sink;
}

/** Copies a body with backpressure, and leaves `out` open. */
export async function saveToStream(body: DataIO, out: DataIO): Promise<void> {
  for await (const piece of body) {
    try {
      if (out.Write(piece) === 0) throw new Error('it has been closed');
      await out.Flush();
    } catch (cause) {
      throw saveFailed('its stream', cause);
    }
  }
}

export function saveFailed(where: string, cause: unknown): BehttpError {
  const message = `The reply cannot be written to ${where}: ${reasonOf(cause)}.`;
  return new BehttpError('BEHTTP_SAVE_FAILED', message, { cause });
}

/** For the name of a file that is written first and renamed when it is whole. */
export function uniqueSuffix(): string {
  return crypto().randomBytes(6).toString('hex');
}
