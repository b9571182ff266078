import { checkOptions, is, rule } from '../../utils/options.ts';
import { isTemplate, URLPattern } from '../rules/patterns.ts';
import type { HTTPClientRequest } from './request.ts';
import type { HTTPClientResponse } from './response.ts';

// biome-ignore lint/suspicious/noConfusingVoidType: a filter need not have a return statement
type Outcome<Value> = Value | void | Promise<Value | void>;

/** May change the request, or return a response to answer in the server's place. */
export type BeforeFunction = (
  request: HTTPClientRequest,
) => Outcome<HTTPClientResponse | HTTPClientRequest>;

/** May return another response, or `request`, changed or not, to have it sent again. */
export type AfterFunction = (
  response: HTTPClientResponse,
  request: HTTPClientRequest,
) => Outcome<HTTPClientResponse | HTTPClientRequest>;

interface Scoped<Run> {
  run: Run;
  /** A RegExp, or a URL in which `*` stands for anything. */
  url?: string | RegExp;
  /** Lower runs first. Default 0. */
  order?: number;
}

type Statuses = { status?: number | readonly number[] };

export type BeforeFilter = BeforeFunction | Scoped<BeforeFunction>;
export type AfterFilter = AfterFunction | (Scoped<AfterFunction> & Statuses);

export interface Filter<Run> {
  readonly run: Run;
  readonly order: number;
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
    return compile(filter);
  });
  return [...base, ...added].sort((one, other) => one.order - other.order);
}

function compile<Run>({ run, url = '*', order = 0, status }: Scoped<Run> & Statuses): Filter<Run> {
  const pattern = typeof url === 'string' ? new URLPattern(url) : undefined;
  const statuses: (number | undefined)[] | undefined = status ? [status].flat() : undefined;
  return {
    run,
    order,
    applies: (href, code) =>
      (statuses?.includes(code) ?? true) &&
      // Unlike `test`, `search` keeps no position in a global RegExp.
      (pattern ? pattern.match(href) !== undefined : href.search(url) !== -1),
  };
}
