import { wholeCharacters } from './bytes.ts';
import type { DataIO } from './data-io.ts';
import { BehttpError, describe } from './errors.ts';
import { formatFloat } from './printf-float.ts';

const DIRECTIVE = /%([-+ #0]*)(\*|\d+)?(?:\.(\*|\d*))?(hh|h|ll|l|j|z|t|L|q)?(.?)/gs;
const NUMERIC = /^[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?$/i;
const RADIX: Readonly<Record<string, number>> = { d: 10, i: 10, u: 10, o: 8, x: 16, X: 16 };

interface Directive {
  text: string;
  flags: string;
  width: number;
  precision: number | undefined;
  size: string | undefined;
  conversion: string;
  /** Whether an argument gives its width or precision, which is NaN until then. */
  hasStars: boolean;
}

/** A program has few formats, and uses each many times. One that builds them cannot fill this. */
const knownFormats = new Map<string, (string | Directive)[]>();
const MAX_FORMATS = 256;
const MAX_FORMAT_LENGTH = 1024;

/**
 * C's printf for a DataIO. Returns the number of bytes written.
 * As in C, the width and precision of `%s` count bytes; a character is never cut in half.
 * @example io_printf(reply, '%-10s %6.2f\n', name, price);
 */
export function io_printf(io: Pick<DataIO, 'Write'>, format: string, ...args: unknown[]): number {
  const parts = partsOf(format);
  let text = '';
  let used = 0;
  const next = ({ text: whole }: Directive): unknown => {
    if (used < args.length) return args[used++];
    throw badFormat(`${whole} in ${describe(format)} has no argument. Pass one for each`);
  };
  for (const part of parts) {
    if (typeof part === 'string') text += part;
    else text += convert(part.hasStars ? fillStars(part, next) : part, next(part));
  }
  return io.Write(text);
}

/** The format's plain text and directives, in order. */
function partsOf(format: string): (string | Directive)[] {
  const known = knownFormats.get(format);
  if (known) return known;
  const parts: (string | Directive)[] = [];
  let end = 0;
  for (const match of format.matchAll(DIRECTIVE)) {
    parts.push(format.slice(end, match.index), toDirective(match));
    end = match.index + match[0].length;
  }
  parts.push(format.slice(end));
  if (knownFormats.size === MAX_FORMATS) knownFormats.clear();
  if (format.length <= MAX_FORMAT_LENGTH) knownFormats.set(format, parts);
  return parts;
}

function toDirective(match: RegExpExecArray): Directive | '%' {
  const [text, flags = '', width = '0', precision, size, conversion = ''] = match;
  if (conversion === '%') return '%';
  if (!/^[diuoxXcsfFeEgG]$/.test(conversion)) {
    throw badFormat(`${describe(text)} is no conversion. Write %% for a percent sign`);
  }
  return {
    text,
    flags,
    width: Number(width),
    precision: precision === undefined ? undefined : Number(precision),
    size,
    conversion,
    hasStars: width === '*' || precision === '*',
  };
}

function fillStars(directive: Directive, next: (directive: Directive) => unknown): Directive {
  const fill = (count: number): number =>
    Number.isNaN(count) ? Number(toInteger(next(directive), directive.text)) : count;
  const columns = fill(directive.width);
  const digits = fill(directive.precision ?? -1);
  return {
    ...directive,
    flags: columns < 0 ? `${directive.flags}-` : directive.flags,
    width: Math.abs(columns),
    precision: digits < 0 ? undefined : digits,
  };
}

function convert(directive: Directive, value: unknown): string {
  const { conversion } = directive;
  if (conversion === 's') return pad(directive, '', clip(String(value), directive.precision));
  if (conversion === 'c') return pad(directive, '', toCharacter(value));
  if (isPlainCount(directive, value)) return String(value).padStart(directive.width);
  if (conversion in RADIX) return convertInteger(directive, toInteger(value, directive.text));
  return convertFloat(directive, Number(toNumeric(value, directive.text)));
}

/** The commonest number needs no BigInt. */
function isPlainCount({ conversion, flags, precision, size }: Directive, value: unknown): boolean {
  const isPlain = flags === '' && precision === undefined && size === undefined;
  return conversion === 'd' && isPlain && Number.isSafeInteger(value);
}

function convertInteger(directive: Directive, given: bigint): string {
  const { conversion, flags, precision } = directive;
  const signed = conversion === 'd' || conversion === 'i';
  const value = wrap(given, directive.size, signed);
  let digits = (value < 0n ? -value : value).toString(RADIX[conversion]);
  if (precision !== undefined) digits = (value === 0n ? '' : digits).padStart(precision, '0');
  let prefix = signed ? signOf(value < 0n, flags) : '';
  if (flags.includes('#')) {
    if (conversion === 'o' && !digits.startsWith('0')) digits = `0${digits}`;
    if (RADIX[conversion] === 16 && value !== 0n) prefix = `0${conversion}`;
  }
  if (conversion === 'X') digits = digits.toUpperCase();
  return pad(directive, prefix, digits, precision === undefined);
}

/** Narrows only where the format asks for it: a large number is never cut to 32 bits unasked. */
function wrap(value: bigint, size: string | undefined, signed: boolean): bigint {
  if (size === 'h' || size === 'hh') {
    const bits = size === 'h' ? 16 : 8;
    return signed ? BigInt.asIntN(bits, value) : BigInt.asUintN(bits, value);
  }
  if (signed || value >= 0n) return value;
  return BigInt.asUintN(size === undefined && value >= -(2n ** 31n) ? 32 : 64, value);
}

function convertFloat(directive: Directive, value: number): string {
  const { conversion, flags, precision = 6 } = directive;
  const style = conversion.toLowerCase();
  const digits = formatFloat(Math.abs(value), style, precision, flags.includes('#'));
  const sign = signOf(value < 0 || Object.is(value, -0), flags);
  const cased = style === conversion ? digits : digits.toUpperCase();
  return pad(directive, sign, cased, Number.isFinite(value));
}

function signOf(negative: boolean, flags: string): string {
  if (negative) return '-';
  if (flags.includes('+')) return '+';
  return flags.includes(' ') ? ' ' : '';
}

function pad({ flags, width }: Directive, prefix: string, body: string, zeros = false): string {
  if (width === 0) return prefix + body;
  const missing = Math.max(0, width - prefix.length - Buffer.byteLength(body));
  if (flags.includes('-')) return prefix + body + ' '.repeat(missing);
  if (zeros && flags.includes('0')) return prefix + '0'.repeat(missing) + body;
  return ' '.repeat(missing) + prefix + body;
}

function clip(text: string, maxBytes: number | undefined): string {
  if (maxBytes === undefined) return text;
  const bytes = Buffer.from(text);
  return bytes.toString('utf8', 0, wholeCharacters(bytes, maxBytes));
}

function toCharacter(value: unknown): string {
  if (typeof value === 'string') return value[Symbol.iterator]().next().value ?? '';
  const point = Number(toInteger(value, '%c'));
  if (point >= 0 && point <= 0x10ffff) return String.fromCodePoint(point);
  throw badFormat(`%c needs a character or a code point, not ${point}`);
}

function toNumeric(value: unknown, directive: string): number | bigint {
  if (typeof value === 'number' || typeof value === 'bigint') return value;
  if (typeof value === 'boolean') return Number(value);
  if (typeof value === 'string' && NUMERIC.test(value)) {
    return /^-?\d+$/.test(value) ? BigInt(value) : Number(value);
  }
  throw badFormat(`${directive} needs a number, not ${describe(value)}`);
}

function toInteger(value: unknown, directive: string): bigint {
  const numeric = toNumeric(value, directive);
  if (typeof numeric === 'bigint') return numeric;
  if (Number.isFinite(numeric)) return BigInt(Math.trunc(numeric));
  throw badFormat(`${directive} needs a finite number, not ${numeric}`);
}

function badFormat(problem: string): Error {
  return new BehttpError('BEHTTP_INVALID_FORMAT', `io_printf: ${problem}.`);
}
