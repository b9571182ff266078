// One writer: a worker's records travel to the listener's thread and go through its logger.
import { format } from 'node:util';
import type { Logger, LogLevel, LogMethod } from '../../handler/server.ts';
import { ignore } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';

const pino = lazy<() => Logger>('pino');

const LEVELS: readonly LogLevel[] = ['trace', 'debug', 'info', 'warn', 'error', 'fatal'];

export interface LogRecord {
  level: LogLevel;
  /** JSON, since a record may hold what structured clone refuses. */
  fields: string;
  message: string | undefined;
}

export const SILENT: Logger = forwardingLogger('silent', ignore);

export function defaultLogger(): Logger {
  return pino()();
}

/** A logger with pino's calling conventions that hands each record at `level` or above to `send`. */
export function forwardingLogger(
  level: string,
  send: (record: LogRecord) => void,
  bindings = {},
): Logger {
  const lowest = level === 'silent' ? Infinity : LEVELS.indexOf(level as LogLevel);
  const method = (name: LogLevel, rank: number): LogMethod =>
    rank < lowest ? ignore : (...args: unknown[]) => send(toRecord(name, bindings, args));
  return {
    ...(Object.fromEntries(LEVELS.map((name, rank) => [name, method(name, rank)])) as Record<
      LogLevel,
      LogMethod
    >),
    level,
    child: (more) => forwardingLogger(level, send, { ...bindings, ...more }),
  };
}

function toRecord(level: LogLevel, bindings: object, [first, ...rest]: unknown[]): LogRecord {
  const hasFields = typeof first === 'object';
  const fields = first instanceof Error ? { err: first } : hasFields ? first : {};
  const words = hasFields ? rest : [first, ...rest];
  const message = words.length > 0 ? format(...words) : undefined;
  return { level, fields: toJSON({ ...bindings, ...fields }), message };
}

export function writeRecord(logger: Logger, { level, fields, message }: LogRecord): void {
  const parsed = JSON.parse(fields);
  if (typeof parsed.err?.stack === 'string') parsed.err = reviveError(parsed.err);
  logger[level](parsed, message);
}

/** JSON that also copes with errors, BigInts and cycles. */
export function toJSON(root: unknown): string {
  const ancestors: { given: object; written: object }[] = [];
  return JSON.stringify(root, function (this: unknown, _key, value: unknown) {
    if (typeof value === 'bigint') return String(value);
    if (typeof value !== 'object' || value === null) return value;
    while (ancestors.length > 0 && ancestors.at(-1)?.written !== this) ancestors.pop();
    if (ancestors.some(({ given }) => given === value)) return '[Circular]';
    const written = value instanceof Error ? flattenError(value) : value;
    ancestors.push({ given: value, written });
    return written;
  });
}

function flattenError(error: Error): object {
  const { name, message, stack, cause } = error;
  return { ...error, name, message, stack, cause };
}

/** An Error again, so that the logger's serializers treat it as one. */
export function reviveError({
  name,
  message,
  stack,
  cause,
  ...own
}: Record<string, unknown>): Error {
  const isError = typeof (cause as Error | null | undefined)?.stack === 'string';
  const options =
    cause === undefined
      ? {}
      : { cause: isError ? reviveError(cause as Record<string, unknown>) : cause };
  const error = Object.assign(new Error(String(message), options), own, { stack });
  // pino takes an error's type from its constructor, or else from its name.
  return Object.defineProperties(error, {
    name: { value: name },
    constructor: { value: undefined },
  });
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
