// Records as they cross between threads, and loggers with pino's calling conventions.
import type { Writable } from 'node:stream';
import { format } from 'node:util';
import type { Logger, LogLevel, LogMethod } from '../../handler/server.ts';
import { ignore } from '../../utils/errors.ts';
import { beginningOf, LARGEST_RECORD } from './largest.ts';
import { reasonOf, toJSON } from './log-json.ts';

export const LEVELS: readonly LogLevel[] = ['trace', 'debug', 'info', 'warn', 'error', 'fatal'];

export interface LogRecord {
  level: LogLevel;
  /** JSON, since a record may hold what structured clone refuses. */
  fields: string;
  message: string | undefined;
}

/** The fields of a request's record, in the order in which they are written. */
export interface AccessRecord {
  requestId: string;
  remoteHost: string;
  user: string | undefined;
  method: string;
  target: string;
  status: number;
  bytes: number;
  duration: number;
  cut: true | undefined;
}

export interface AccessLog {
  served(record: AccessRecord): void;
  info: LogMethod;
}

/** How a worker is to log. With `asLines` it makes the default logger's lines itself. */
export interface LogPlan {
  level: string;
  asLines: boolean;
}

export const SILENT: Logger = forwardingLogger('silent', ignore);

export function isEnabled(name: LogLevel, level: string): boolean {
  return level !== 'silent' && LEVELS.indexOf(name) >= LEVELS.indexOf(level as LogLevel);
}

/** A logger whose methods at `level` and above call `write`. */
export function loggerOf(
  level: string,
  write: (name: LogLevel, args: unknown[]) => void,
  child: Logger['child'],
): Logger {
  const logger = { level, child } as Logger;
  for (const name of LEVELS) {
    logger[name] = isEnabled(name, level) ? (...args: unknown[]) => write(name, args) : ignore;
  }
  return logger;
}

/** A logger that hands each record at `level` or above to `send`. */
export function forwardingLogger(
  level: string,
  send: (record: LogRecord) => void,
  bindings = {},
): Logger {
  return loggerOf(
    level,
    (name, args) => send(toRecord(name, bindings, args)),
    (more) => forwardingLogger(level, send, { ...bindings, ...more }),
  );
}

function toRecord(level: LogLevel, bindings: object, [first, ...rest]: unknown[]): LogRecord {
  const hasFields = typeof first === 'object';
  const words = hasFields ? rest : [first, ...rest];
  let message: string | undefined;
  try {
    if (words.length > 0) message = format(...words);
    const fields = first instanceof Error ? { err: first } : hasFields ? first : {};
    const json = toJSON({ ...bindings, ...fields, toJSON: undefined });
    if (fits(json, message)) return { level, fields: json, message };
    throw new RangeError(`The record has more than ${LARGEST_RECORD} characters`);
  } catch (error) {
    const unloggable = beginningOf(reasonOf(error));
    const json = toJSON({ ...bindings, unloggable });
    if (fits(json, message)) return { level, fields: json, message };
    const fields = fits(json) ? json : toJSON({ unloggable });
    return { level, fields, message: message && beginningOf(message) };
  }
}

function fits(fields: string, message = ''): boolean {
  return fields.length + message.length <= LARGEST_RECORD;
}

/** Sends what is written to a standard stream to `write` instead, and never holds the writer up. */
export function divert(stream: Writable, write: (data: string | Buffer) => void): void {
  stream._writev = undefined;
  stream._write = (data: string | Buffer, encoding, done) => {
    const isEncoded = typeof data === 'string' && encoding !== 'utf8';
    if (data.length > 0) write(isEncoded ? Buffer.from(data, encoding) : data);
    done();
  };
}

/** Lets a warning through at most once in ten seconds, with a count of the times it applied. */
export function throttledWarning(log: Logger, message: string): (fields?: object) => void {
  let count = 0;
  let loggedAt = -Infinity;
  return (fields) => {
    count++;
    if (performance.now() - loggedAt < 10_000) return;
    log.warn({ ...fields, count }, message);
    loggedAt = performance.now();
    count = 0;
  };
}
