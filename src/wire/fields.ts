import { BehttpError, describe } from '../utils/errors.ts';

/** Header or trailer lines as they came: name, value, name, value… Values are Latin-1. */
export type Fields = string[];

/** An array gives one line per item. An undefined value gives none. */
export type HeaderValue = string | number | readonly string[] | undefined;
export type HeaderRecord = Readonly<Record<string, HeaderValue>>;

export const TOKEN = "[!#$%&'*+.^_`|~0-9A-Za-z-]+";
/** What a field value or reason phrase may hold: anything but control characters. */
export const TEXT = '[\\t\\x20-\\x7e\\x80-\\xff]*';

const IS_TOKEN = new RegExp(`^${TOKEN}$`);
const IS_TEXT = new RegExp(`^${TEXT}$`);

export function isToken(text: unknown): boolean {
  return typeof text === 'string' && IS_TOKEN.test(text);
}

/** Adds a line, or one per item of an array. Throws on a name or value that could break a head. */
export function addField(fields: Fields, name: string, value: HeaderValue): void {
  if (!isToken(name)) throw invalidHeader(`${describe(name)} is not a header name.`);
  if (typeof value === 'string' ? IS_TEXT.test(value) : Number.isFinite(value)) {
    fields.push(name, String(value));
  } else if (Array.isArray(value)) {
    const lines: Fields = [];
    for (const item of value) addField(lines, name, item);
    for (const text of lines) fields.push(text);
  } else if (value !== undefined) {
    throw invalidHeader(
      typeof value === 'string'
        ? `The value of ${name} has a line break, a control or a non-Latin-1 character. Encode it.`
        : `The value of ${name} must be a string, a number or an array, not ${describe(value)}.`,
    );
  }
}

export function invalidHeader(message: string): Error {
  return new BehttpError('BEHTTP_INVALID_HEADER', message);
}

/** The value of a field, in any case. Repeated lines are joined as RFC 9110 §5.3 allows. */
export function findField(fields: Fields, name: string): string | undefined {
  let wanted: string | undefined;
  let found: string | undefined;
  for (let index = 0; index < fields.length; index += 2) {
    const candidate = fields[index] as string;
    if (candidate.length !== name.length) continue;
    wanted ??= name.toLowerCase();
    if (candidate.toLowerCase() === wanted)
      found = join(wanted, found, fields[index + 1] as string);
  }
  return found;
}

/** All fields by lower-case name. It has no prototype, so any name is safe to look up. */
export function fieldRecord(fields: Fields): Record<string, string> {
  const record: Record<string, string> = Object.create(null);
  for (let index = 0; index < fields.length; index += 2) {
    const name = (fields[index] as string).toLowerCase();
    record[name] = join(name, record[name], fields[index + 1] as string);
  }
  return record;
}

export function fieldPairs(fields: readonly string[]): [name: string, value: string][] {
  const pairs: [string, string][] = [];
  for (let index = 0; index < fields.length; index += 2) {
    pairs.push([fields[index] as string, fields[index + 1] as string]);
  }
  return pairs;
}

function join(name: string, earlier: string | undefined, value: string): string {
  if (earlier === undefined) return value;
  return earlier + (name === 'cookie' ? '; ' : ', ') + value;
}

/** The members of a comma-separated list of tokens, in lower case. */
export function listMembers(value = ''): string[] {
  const members = value.toLowerCase().split(',');
  return members.map((member) => trimmed(member, 0, member.length)).filter(Boolean);
}

/** A slice without the blanks around it. `String.trim` would also drop the byte 0xA0. */
export function trimmed(text: string, from: number, to: number): string {
  let start = from;
  let end = to;
  while (start < end && isBlank(text.charCodeAt(start))) start++;
  while (end > start && isBlank(text.charCodeAt(end - 1))) end--;
  return text.slice(start, end);
}

function isBlank(code: number): boolean {
  return code === 0x20 || code === 0x09;
}

/** Compares a field name with a lower-case one, without making a lower-case copy. */
export function isNamed(name: string, lowerCase: string): boolean {
  if (name.length !== lowerCase.length) return false;
  for (let index = 0; index < name.length; index++) {
    if ((name.charCodeAt(index) | 0x20) !== lowerCase.charCodeAt(index)) return false;
  }
  return true;
}
