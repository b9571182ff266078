// Values of any kind as JSON, and errors back from it.
import { toError } from '../../utils/errors.ts';
import { beginningOf, LARGEST_ERROR } from './largest.ts';

/** The listener's stack is smaller than a worker's, and loggers recurse. */
const DEEPEST = 200;

/** JSON that also copes with errors, BigInts, cycles and great depth. */
export function toJSON(root: object): string {
  if (!(root instanceof Error) && Object.values(root).every(isPlain)) return JSON.stringify(root);
  const ancestors: { given: object; written: object }[] = [];
  return JSON.stringify(root, function (this: unknown, _key, value: unknown) {
    if (typeof value === 'bigint') return String(value);
    if (typeof value !== 'object' || value === null) return value;
    while (ancestors.length > 0 && ancestors.at(-1)?.written !== this) ancestors.pop();
    if (ancestors.length === DEEPEST) return '[Too deep]';
    if (ancestors.some(({ given }) => given === value)) return '[Circular]';
    const written = value instanceof Error ? flattenError(value) : value;
    ancestors.push({ given: value, written });
    return written;
  });
}

function isPlain(value: unknown): boolean {
  return value === null || (typeof value !== 'object' && typeof value !== 'bigint');
}

function flattenError(error: Error): object {
  const { name, message, stack, cause } = error;
  return { ...error, name, message, stack, cause, toJSON: undefined };
}

/** The message of whatever was thrown, even if looking at that throws. */
export function reasonOf(thrown: unknown): string {
  try {
    return String(toError(thrown).message);
  } catch {
    return 'Something was thrown that cannot be read';
  }
}

/** Whatever was thrown, as JSON for `reviveError`. */
export function errorToJSON(thrown: unknown): string {
  try {
    const json = toJSON(flattenError(toError(thrown)));
    return json.length > LARGEST_ERROR ? outlineOf(thrown) : json;
  } catch {
    return outlineOf(thrown);
  }
}

function outlineOf(thrown: unknown): string {
  const message = beginningOf(reasonOf(thrown));
  return JSON.stringify({ name: 'Error', message, stack: `Error: ${message}` });
}

/** An Error again, so that the logger's serializers treat it as one. */
export function reviveError(flat: Record<string, unknown>): Error {
  const { name, message, stack, cause, ...own } = flat;
  const isError = typeof (cause as Error | null | undefined)?.stack === 'string';
  const options =
    cause === undefined ? {} : { cause: isError ? reviveError(cause as typeof flat) : cause };
  const text = typeof message === 'string' ? message : JSON.stringify(message);
  const error = Object.assign(new Error(text, options), own, { stack });
  // pino takes an error's type from its constructor, or else from its name.
  return Object.defineProperties(error, {
    name: { value: name },
    constructor: { value: undefined },
  });
}
