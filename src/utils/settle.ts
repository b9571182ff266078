// Handlers may be synchronous or not. These let one piece of code serve both,
// without making a promise where nothing waits.

export function isPromise(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

/** Calls `next` with `value`: at once, or when it has resolved. */
export function andThen(value: unknown, next: (settled: unknown) => unknown): unknown {
  return isPromise(value) ? value.then(next) : next(value);
}
