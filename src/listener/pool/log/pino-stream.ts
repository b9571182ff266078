// The stream under a user's pino logger. Left alone, it buffers without bound, hangs an exit while
// it cannot write, and ends the process with an `error` that nothing listens to.
import { EventEmitter } from 'node:events';
import type { Logger } from '../../../handler/server.ts';
import { BACKLOG_BYTES } from '../../common/log-ring.ts';
import { stderr, stdout } from './standard-streams.ts';

type OnFailure = (error: unknown) => void;

/** A Writable, or the SonicBoom that `pino.destination` makes. */
interface Stream extends EventEmitter {
  write(line: string): void;
  flush?(done: () => void): void;
  flushSync?(): void;
  fd?: number;
  writableLength?: number;
  _len?: number;
}

const WANTS_METADATA = Symbol.for('pino.metadata');
const PROD_MS = 1000;
const BEHIND = new Error('its stream is too far behind');

const hearers = new WeakMap<Stream, OnFailure>();

/**
 * A logger that formats as `logger` does and writes to the same place, within bounds. `logger`
 * itself is not changed. One that is not pino's, or not as expected, is returned as it is.
 */
export function withBoundedStream(logger: Logger, onFailure: OnFailure): Logger {
  const key = streamKeyOf(logger);
  const found: unknown = key && Reflect.get(logger, key);
  if (!key || !(found instanceof EventEmitter)) return logger;
  const stream = found as Stream;
  // An error may come after a quit, so a stream keeps one listener, which tells the latest log.
  if (!hearers.has(stream)) stream.on('error', (error) => hearers.get(stream)?.(error));
  hearers.set(stream, onFailure);
  if (WANTS_METADATA in stream) return logger;
  return Object.create(logger, { [key]: { value: standIn(stream, onFailure), writable: true } });
}

function standIn(stream: Stream, onFailure: OnFailure): object {
  const isSonicBoom = stream._len !== undefined;
  if (isSonicBoom && stream.fd === 1) return stdout;
  if (isSonicBoom && stream.fd === 2) return stderr;
  let proddedAt = 0;
  return {
    flush: stream.flush?.bind(stream),
    flushSync: stream.flushSync?.bind(stream),
    write(line: string): void {
      if ((stream._len ?? stream.writableLength ?? 0) < BACKLOG_BYTES) {
        stream.write(line);
        return;
      }
      onFailure(BEHIND);
      // After an error, only a write makes it try again.
      if (isSonicBoom && performance.now() - proddedAt > PROD_MS) {
        proddedAt = performance.now();
        stream.write('');
      }
    },
  };
}

function streamKeyOf(logger: Logger): symbol | undefined {
  for (let owner = logger; owner; owner = Object.getPrototypeOf(owner)) {
    const key = Object.getOwnPropertySymbols(owner).find(
      (one) => one.description === 'pino.stream',
    );
    if (key) return key;
  }
  return undefined;
}
