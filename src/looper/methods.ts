import { BehttpError, describe } from '../utils/errors.ts';
import { Looper } from './looper.ts';

/** What a message may name: no hook, accessor or field, and nothing that every object has. */
export function methodsOf(looper: Looper): string[] {
  const names = new Map<string, boolean>();
  let level: object = Object.getPrototypeOf(looper);
  for (; level !== Looper.prototype; level = Object.getPrototypeOf(level)) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(level))) {
      if (!names.has(name)) names.set(name, typeof value === 'function');
    }
  }
  return [...names.keys()].filter((name) => names.get(name) && !(name in Looper.prototype));
}

export function noSuchMethod(name: string, what: string): Error {
  return new BehttpError(
    'BEHTTP_INVALID_ARGUMENT',
    `The running ${name} has no public method ${describe(what)}. ` +
      "Check the name, or restart the process if it is new: a reload does not change a looper's code.",
  );
}
