// Which handlers can refuse a request, so that a stack without any pays nothing for them.
import { HTTPHandler } from './handler.ts';
import { declarationsOf } from './routes/declarations.ts';

export function authenticates(handler: HTTPHandler): boolean {
  return handler.HTTPAuthenticate !== HTTPHandler.prototype.HTTPAuthenticate;
}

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
  return (
    verdicts.get(options) ??
    remember(options, () =>
      Object.values(options).some((each) => each instanceof HTTPHandler && holdsGuard(each)),
    )
  );
}

function remember(key: object, judge: () => boolean): boolean {
  // Options that lead back to themselves end here.
  verdicts.set(key, true);
  const verdict = judge();
  verdicts.set(key, verdict);
  return verdict;
}
