import type Negotiator from 'negotiator';
import { lazy } from '../../utils/lazy.ts';

const negotiator = lazy<typeof Negotiator>('negotiator');

export const ACCEPT_HEADERS = {
  type: 'Accept',
  language: 'Accept-Language',
  charset: 'Accept-Charset',
  encoding: 'Accept-Encoding',
} as const;

export type Dimension = keyof typeof ACCEPT_HEADERS;

/** The choice that an Accept header of that dimension likes best, if it likes any. */
export function negotiate<Choice extends string>(
  dimension: Dimension,
  accepted: string | undefined,
  choices: readonly Choice[],
): Choice | undefined {
  const headers =
    accepted === undefined ? {} : { [ACCEPT_HEADERS[dimension].toLowerCase()]: accepted };
  const client = new (negotiator())({ headers });
  const offered = [...choices];
  if (dimension === 'type') return client.mediaType(offered) as Choice | undefined;
  if (dimension === 'language') return client.language(offered) as Choice | undefined;
  if (dimension === 'charset') return client.charset(offered) as Choice | undefined;
  // Browsers list gzip before br without meaning a preference, so our order breaks the tie.
  // The option is newer than the library's type declarations.
  const best = client.encoding as (offered: string[], options: object) => Choice | undefined;
  return best.call(client, offered, { preferred: offered });
}
