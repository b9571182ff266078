import type { HTTPRequest } from '../../handler/request/request.ts';
import { describe } from '../../utils/errors.ts';
import { malformed } from '../../wire/faults.ts';

/**
 * Frameworks and the Fetch API read `delete` as DELETE, where outer handlers see another method.
 * node:http refuses it too.
 */
export function checkMethod({ method }: HTTPRequest): void {
  if (method === 'GET' || method === method.toUpperCase()) return;
  throw malformed(`The method ${describe(method)} must be in upper case.`);
}
