// Choosing among an offer's codings by Accept-Encoding.
import type Negotiator from 'negotiator';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { HTTPError } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import type { Coding } from './codings.ts';
import type { Offer, Source } from './offer.ts';

const negotiator = lazy<typeof Negotiator>('negotiator');

/** Browsers list gzip before br without meaning a preference, so this order breaks ties. */
const CODINGS: Coding[] = ['br', 'gzip', 'identity'];
const MAX_RANKINGS = 64;

/** Undefined if the file exists only in codings that the client does not take. */
export function chooseSource({ plain, coded }: Offer, request: HTTPRequest): Source | undefined {
  const accepted = coded.length > 0 ? request.FindHeader('accept-encoding') : undefined;
  if (accepted === undefined) return plain;
  const ranking = rank(accepted);
  // A part of a compressed stream is of no use to a client that inflates what it gets.
  if (plain && request.FindHeader('range') !== undefined && ranking.includes('identity')) {
    return plain;
  }
  for (const coding of ranking) {
    if (plain && coding === 'identity') break;
    for (const source of coded) if (source.coding === coding) return source;
  }
  return plain;
}

export function noFittingCoding({ coded }: Offer): HTTPError {
  const codings = coded.map(({ coding }) => coding).join(' or ');
  const message = `This file is stored compressed. Ask with Accept-Encoding: ${codings}.`;
  return new HTTPError(406, message, { headers: { Vary: 'Accept-Encoding' } });
}

/** Clients send few different values, so each is parsed once. */
const rankings = new Map<string, Coding[]>();

function rank(accepted: string): Coding[] {
  let ranking = rankings.get(accepted);
  if (ranking) return ranking;
  const client = new (negotiator())({ headers: { 'accept-encoding': accepted } });
  // The option is newer than the library's type declarations.
  const encodings = client.encodings as (offered: string[], options: object) => Coding[];
  ranking = encodings.call(client, CODINGS, { preferred: CODINGS });
  if (rankings.size >= MAX_RANKINGS) rankings.clear();
  rankings.set(accepted, ranking);
  return ranking;
}
