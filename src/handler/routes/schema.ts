import { HTTPError } from '../../utils/errors.ts';
import { rule } from '../../utils/options.ts';
import { mediaType } from '../../utils/text.ts';
import { isFormType } from '../forms/form.ts';
import { unsupportedBody } from '../request/body.ts';

/** What a schema is checked against. */
interface Validated {
  readonly query: URLSearchParams;
  FindHeader(name: string): string | undefined;
  Bytes(): Promise<Buffer>;
  Json(): Promise<unknown>;
  Form(): Promise<FormData>;
}

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

type Verdict = { readonly value?: unknown; readonly issues?: readonly Issue[] | undefined };

/** What behttp needs of a Standard Schema, which zod, valibot and others implement. */
export interface Schema {
  readonly '~standard': { readonly validate: (value: unknown) => Verdict | Promise<Verdict> };
}

export const SCHEMA = rule(
  'a Standard Schema, such as one from zod or valibot',
  (value) => typeof (value as Partial<Schema> | null)?.['~standard']?.validate === 'function',
);

const MAX_ISSUES = 10;

/** The schema's output for the request's body or query. A mismatch is a 400 that names the field. */
export async function validate(
  schema: Schema,
  part: 'body' | 'query',
  request: Validated,
): Promise<unknown> {
  const given = part === 'query' ? toObject(request.query) : await bodyValue(request);
  const { value, issues } = await schema['~standard'].validate(given);
  if (!issues) return value;
  const lines = issues.slice(0, MAX_ISSUES).map(({ path = [], message }) => {
    const keys = path.map((step) => String(typeof step === 'object' ? step.key : step));
    return `${[part, ...keys].join('.')}: ${message}`;
  });
  if (issues.length > MAX_ISSUES) lines.push(`and ${issues.length - MAX_ISSUES} more`);
  throw new HTTPError(400, lines.join('\n'), { code: 'BEHTTP_SCHEMA_MISMATCH', cause: issues });
}

async function bodyValue(request: Validated): Promise<unknown> {
  const type = mediaType(request.FindHeader('content-type'));
  if (isFormType(type)) return toObject(await request.Form());
  if (type === '' && (await request.Bytes()).length === 0) return undefined;
  if (type === '' || /[/+]json$/.test(type)) return request.Json();
  throw unsupportedBody('The body must be JSON or a form. Set Content-Type: application/json.');
}

/** A name that is repeated gives an array. */
function toObject(entries: Iterable<[string, unknown]>): Record<string, unknown> {
  const values = new Map<string, unknown[]>();
  for (const [name, value] of entries) {
    if (!values.get(name)?.push(value)) values.set(name, [value]);
  }
  return Object.fromEntries(
    [...values].map(([name, all]) => [name, all.length > 1 ? all : all[0]]),
  );
}
