// A path such as `/caf%E9` or `/100%` is no UTF-8 text, yet another program may know what it names.
// So it is refused by every handler but those that lead to such a program.
import { brokenEscape, hasBrokenEscape } from './path.ts';

interface Configured {
  readonly options: unknown;
}

const gateways: (abstract new (...args: never[]) => object)[] = [];
const verdicts = new WeakMap<object, boolean>();

/** Says that handlers of this class give the path to another program, as it was sent. */
export function takesForeignPaths(handlerClass: (typeof gateways)[number]): void {
  gateways.push(handlerClass);
}

/** Throws a 400 for a broken escape, unless `handler` is a gateway or has one among its options. */
export function checkEscapes(handler: Configured, encodedPath: string): void {
  if (!hasBrokenEscape(encodedPath) || isGateway(handler)) return;
  const { options } = handler;
  if (typeof options !== 'object' || options === null) throw brokenEscape();
  if (!verdicts.has(options)) verdicts.set(options, holdsGateway(options));
  if (!verdicts.get(options)) throw brokenEscape();
}

function isGateway(value: unknown): boolean {
  return gateways.some((gateway) => value instanceof gateway);
}

function holdsGateway(options: object): boolean {
  // A Set visits what is added while it is walked, and nothing twice.
  const found = new Set<unknown>([options]);
  for (const value of found) {
    if (isGateway(value)) return true;
    for (const member of membersOf(value)) if (typeof member === 'object') found.add(member);
  }
  return false;
}

function membersOf(value: unknown): Iterable<unknown> {
  if (value instanceof Map || value instanceof Set) return value.values();
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return [];
  return 'MessageReceived' in value
    ? [(value as Partial<Configured>).options]
    : Object.values(value);
}
