// Cache-Control. The library's own reader minds case, splits a quoted string at its commas, lets
// the last of two values win, and reads "600.5" as 600.
import { type Fields, findField } from '../../wire/fields.ts';

const DIRECTIVE = /([^\s,="]+)(?:=(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?(?:"[^"]*"|[^,])*/g;

/** By lower-case name. A directive without an argument has `''`. */
export type Directives = Map<string, string>;

export function directivesIn(fields: Fields): Directives {
  const directives: Directives = new Map();
  const header = findField(fields, 'cache-control')?.toLowerCase() ?? '';
  for (const [, name = '', quoted, plain] of header.matchAll(DIRECTIVE)) {
    const value = quoted ?? plain ?? '';
    // RFC 9111 §4.2.1: the first counts. But a no-cache for all headers outweighs one for some.
    if (!directives.has(name) || (name === 'no-cache' && value === '')) directives.set(name, value);
  }
  return directives;
}

/** Zero unless it is a count of seconds (§1.2.2). */
export function secondsIn(text: string | undefined): number {
  return /^\d+$/.test(text ?? '') ? Math.min(Number(text), 2 ** 31) : 0;
}

/** In a form that the library cannot misread: each argument is a count. */
export function spelled(directives: Directives): string | undefined {
  const members = [...directives].map(([name, value]) =>
    value === '' ? name : `${name}=${secondsIn(value)}`,
  );
  return members.length > 0 ? members.join(', ') : undefined;
}
