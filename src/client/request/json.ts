// JSON.stringify makes "{}" of whatever it does not know, and the data would be lost.
import { describe } from '../../utils/errors.ts';
import { invalidOption } from '../../utils/options.ts';
import { reasonOf } from '../failures.ts';

/** `Object` for plain objects and those of the user's classes, and else a name such as `Map`. */
export function kindOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1);
}

export function toJSON(body: object): string {
  const isOwnForm = Array.isArray(body) || 'toJSON' in body;
  if (!isOwnForm && !isRecordLike(body)) throw invalidBody(describe(body));
  try {
    const text = JSON.stringify(body);
    if (text === undefined) throw new Error('its toJSON returns nothing');
    // A replacer is slow, and only a text with an empty object in it can have lost one.
    return text.includes('{}') ? JSON.stringify(body, refuseHiddenData) : text;
  } catch (thrown) {
    throw invalidOption('HTTPClient', `the body cannot be written as JSON: ${reasonOf(thrown)}`);
  }
}

function isRecordLike(body: object): boolean {
  const methods = body as Record<string, unknown>;
  const isActive = ['then', 'pipe', 'emit', 'Bytes'].some(
    (name) => typeof methods[name] === 'function',
  );
  if (isActive || Symbol.iterator in body) return false;
  const prototype = Object.getPrototypeOf(body);
  const isPlain = prototype === null || Object.getPrototypeOf(prototype) === null;
  return isPlain || Object.keys(body).length > 0;
}

function refuseHiddenData(key: string, value: unknown): unknown {
  const holdsData =
    /^(?:Map|Set|Blob|File|Promise|Headers|FormData|URLSearchParams|.*(?:Buffer|Stream|Generator))$/;
  if (!holdsData.test(kindOf(value))) return value;
  throw new Error(`${describe(key)} is ${describe(value)}. Make it an array, an object or text`);
}

export function invalidBody(given: string): Error {
  const kinds = 'text, bytes, a Blob, a form, a stream, a producer function or an object for JSON';
  return invalidOption('HTTPClient', `a body must be ${kinds}, not ${given}`);
}
