// Which handlers can refuse a request, so that a stack without any pays nothing for them.
import { HTTPHandler } from './handler.ts';
import { declarationsOf } from './routes/declarations.ts';

export function authenticates(handler: HTTPHandler): boolean {
  return handler.HTTPAuthenticate !== HTTPHandler.prototype.HTTPAuthenticate;
}

/** By options. */
const held = new WeakMap<object, HTTPHandler[]>();
/** By class for `authorizes`, and by options for `holdsGuard`. */
const verdicts = new WeakMap<object, boolean>();

/** Whether any of its routes has an `@Authorize`. */
export function authorizes({ constructor: type }: HTTPHandler): boolean {
  return (
    verdicts.get(type) ??
    remember(type, () => declarationsOf(type).some((own) => own.some((each) => each.authorize)))
  );
}

/** Whether it guards anything, or a handler among its options does. */
export function holdsGuard(handler: HTTPHandler): boolean {
  if (authenticates(handler) || authorizes(handler)) return true;
  const { options } = handler;
  if (typeof options !== 'object' || options === null) return false;
  return verdicts.get(options) ?? remember(options, () => heldBy(handler).some(holdsGuard));
}

/** The handlers among its options, in whatever lists and tables. */
export function heldBy({ options }: HTTPHandler): HTTPHandler[] {
  if (typeof options !== 'object' || options === null) return [];
  const known = held.get(options);
  if (known) return known;
  const values = new Set<unknown>([options]);
  for (const value of values) {
    for (const item of itemsOf(value, value === options))
      if (typeof item === 'object') values.add(item);
  }
  const handlers = [...values].filter((each) => each instanceof HTTPHandler);
  held.set(options, handlers);
  return handlers;
}

function itemsOf(value: unknown, isOptions: boolean): Iterable<unknown> {
  if (value instanceof Map || value instanceof Set || Array.isArray(value)) return value.values();
  if (value === null || value instanceof HTTPHandler) return [];
  const isTable = isOptions || [null, Object.prototype].includes(Object.getPrototypeOf(value));
  return isTable ? Object.values(value as object) : [];
}

function remember(key: object, judge: () => boolean): boolean {
  // Options that lead back to themselves end here.
  verdicts.set(key, true);
  const verdict = judge();
  verdicts.set(key, verdict);
  return verdict;
}
