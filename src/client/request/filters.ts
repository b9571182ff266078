import { checkOptions, is, rule } from '../../utils/options.ts';
import type { AfterFunction, BeforeFunction, Scoped, Statuses } from '../options.ts';
import { isTemplate, URLPattern } from '../rules/patterns.ts';

export interface Filter<Run> {
  /** The function or object that it was made from. */
  readonly given: object;
  readonly run: Run;
  readonly order: number;
  readonly statuses: readonly (number | undefined)[] | undefined;
  applies(url: string, status?: number): boolean;
}

const STATUS = is.integer(100, 999);
const SCOPE = {
  run: is.required(is.function),
  url: rule(
    'a RegExp, or a template that begins with http://, https:// or *',
    (value) => value instanceof RegExp || isTemplate(value),
  ),
  order: rule('a number', Number.isFinite),
};
const FIELDS = { before: SCOPE, after: { ...SCOPE, status: is.either(STATUS, is.listOf(STATUS)) } };

export function addFilters<Run extends BeforeFunction | AfterFunction>(
  kind: 'before' | 'after',
  base: readonly Filter<Run>[],
  given: readonly (Run | (Scoped<Run> & Statuses))[] | undefined,
): readonly Filter<Run>[] {
  if (given === undefined) return base;
  const added = given.map((each, index) => {
    const filter = typeof each === 'function' ? { run: each } : each;
    checkOptions('HTTPClient', filter, FIELDS[kind], `${kind}[${index}].`);
    return { ...compile(filter), given: each };
  });
  return [...base, ...added].sort((one, other) => one.order - other.order);
}

function compile<Run>({
  run,
  url = '*',
  order = 0,
  status,
}: Scoped<Run> & Statuses): Omit<Filter<Run>, 'given'> {
  const pattern = typeof url === 'string' ? new URLPattern(url) : undefined;
  const statuses: (number | undefined)[] | undefined = status ? [status].flat() : undefined;
  return {
    run,
    order,
    statuses,
    applies: (href, code) =>
      (statuses?.includes(code) ?? true) &&
      // Unlike `test`, `search` keeps no position in a global RegExp.
      (pattern ? pattern.match(href) !== undefined : href.search(url) !== -1),
  };
}
