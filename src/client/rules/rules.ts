// URL rewriting, in the manner of the CERN server's rule files.
import { BehttpError, describe } from '../../utils/errors.ts';
import { checkOptions, invalidOption, is } from '../../utils/options.ts';
import { decodeText } from '../../utils/text.ts';
import { type Address, addressOf, quote } from '../address.ts';
import type { Message } from '../request/message.ts';
import { fill, isTemplate, URLPattern } from './patterns.ts';

/**
 * `map` rewrites a URL and goes on to later rules, `pass` accepts it and `fail` refuses it.
 * Each `*` in `to` gets what the template's `*` in the same position stood for.
 */
export type URLRule =
  { map: string; to: string } | { pass: string; to?: string } | { fail: string };

export interface Rewrite {
  readonly action: string;
  readonly template: string;
  readonly match: (url: string) => string[] | undefined;
  readonly to: string | undefined;
}

const RULE_FIELDS = { map: is.string, pass: is.string, fail: is.string, to: is.string };

export function readRules(rules: readonly URLRule[]): Rewrite[] {
  return rules.map((given, index) => {
    checkOptions('HTTPClient', given, RULE_FIELDS, `rules[${index}].`);
    const wrong = (problem: string) => invalidOption('HTTPClient', `rules[${index}]: ${problem}`);
    const { to, ...rest } = given as Record<string, string | undefined>;
    const [[action, template] = [], ...others] = Object.entries(rest);
    if (!action || others.length > 0) throw wrong('give exactly one of map, pass and fail');
    return compile(action, template, to, wrong);
  });
}

/** One rule a line: `Map template result`, `Pass template [result]` or `Fail template`. */
export function parseRules(bytes: Buffer, name: string): Rewrite[] {
  const lines = decodeText(bytes, `The rule file ${name}`).split(/\r\n?|\n/);
  return lines.flatMap((line, index) => {
    const wrong = (problem: string) =>
      new BehttpError('BEHTTP_INVALID_RULES', `${name}, line ${index + 1}: ${problem}.`);
    if (line.includes('\0')) throw wrong('it holds a NUL, as UTF-16 does. Save the file as UTF-8');
    const words = line.replace(/(?:^|\s)#.*/s, '').trim();
    if (words === '') return [];
    const [keyword = '', template, to, extra] = words.split(/\s+/);
    const action = keyword.toLowerCase();
    if (!['map', 'pass', 'fail'].includes(action)) {
      throw wrong(`a rule begins with Map, Pass or Fail, not ${describe(keyword)}`);
    }
    if (extra) throw wrong(`${describe(extra)} is a word too many. Write a space in a URL as %20`);
    return [compile(action, template, to, wrong)];
  });
}

function compile(
  action: string,
  template: string | undefined,
  to: string | undefined,
  wrong: (problem: string) => Error,
): Rewrite {
  if (template === undefined) throw wrong(`${action} needs a URL template`);
  if (action === 'map' && to === undefined) throw wrong('map needs a URL to map to');
  if (action === 'fail' && to !== undefined) throw wrong('fail takes one template and no more');
  for (const url of [template, to ?? '*']) {
    if (!isTemplate(url)) throw wrong(`${quote(url)} must begin with http://, https:// or *`);
  }
  if (to !== undefined && to.split('*').length > template.split('*').length) {
    throw wrong(`${quote(to)} has more stars than its template`);
  }
  const pattern = new URLPattern(template);
  // Where a template can be read in two ways, a refusal holds for both.
  const wide = action === 'fail' ? new URLPattern(template, true) : undefined;
  return { action, template, match: (url) => pattern.match(url) ?? wide?.match(url), to };
}

export function applyRules(rules: readonly Rewrite[], message: Message): Message {
  if (rules.length === 0) return message;
  const { address, target } = message;
  // A target of the caller's own is what the server gets, so it is what the rules must see.
  const isPath = target?.startsWith('/');
  const asked = isPath ? addressOf(address.origin + target) : address;
  const mapped = rewrite(rules, asked);
  if (mapped === asked) return message;
  return {
    ...message,
    address: { ...mapped, fragment: mapped.fragment ?? address.fragment },
    target: isPath && mapped.target !== asked.target ? undefined : target,
  };
}

function rewrite(rules: readonly Rewrite[], given: Address): Address {
  let address = given;
  for (const { action, template, match, to } of rules) {
    const stars = match(address.href);
    if (stars === undefined) continue;
    if (action === 'fail') throw forbidden(address, `the rule: Fail ${quote(template)}`);
    if (to !== undefined) {
      const url = fill(to, stars);
      if (url === undefined)
        throw forbidden(address, `a rule, since it would lead out of ${quote(to)}`);
      address = addressOf(url);
    }
    if (action === 'pass') break;
  }
  return address;
}

function forbidden({ href }: Address, reason: string): BehttpError {
  return new BehttpError('BEHTTP_URL_FORBIDDEN', `${quote(href)} is refused by ${reason}.`);
}
