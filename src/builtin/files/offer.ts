// A file as the answer to a path: its labels, and the codings that it can be sent in.
import type Negotiator from 'negotiator';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { lazy } from '../../utils/lazy.ts';
import { type Coding, MAX_COMPRESSED_BYTES, MAX_HELD_BYTES, type Source } from './content.ts';
import { isCompressible, typeOf } from './media.ts';
import type { FileSettings } from './options.ts';
import { type Entry, type Root, versionOf } from './root.ts';

const negotiator = lazy<typeof Negotiator>('negotiator');

const SIBLINGS = [
  ['br', '.br'],
  ['gzip', '.gz'],
] as const;
/** Browsers list gzip before br without meaning a preference, so this order breaks ties. */
const CODINGS: Coding[] = ['br', 'gzip', 'identity'];
/** Compressing less than this saves fewer bytes than its headers cost. */
const MIN_COMPRESSED_BYTES = 256;
const MAX_RANKINGS = 64;

export interface Offer {
  kind: 'file';
  /** The file's own path, which for an index file or a variant is not the request's. */
  path: string;
  type: string | undefined;
  language: string | undefined;
  plain: Source;
  coded: Source[];
}

export function makeOffer(root: Root, settings: FileSettings, path: string, file: Entry): Offer {
  const type = typeOf(path, settings);
  const { size } = file.stats;
  const onDemand =
    settings.compress &&
    size >= MIN_COMPRESSED_BYTES &&
    size <= MAX_COMPRESSED_BYTES &&
    isCompressible(type);
  const coded: Source[] = [];
  for (const [coding, extension] of settings.compress ? SIBLINGS : []) {
    const sibling = root.file(path + extension);
    if (sibling && isCurrent(sibling, file)) coded.push(makeSource(file, coding, sibling));
    else if (onDemand) coded.push(makeSource(file, coding));
  }
  const plain = makeSource(file, 'identity');
  return { kind: 'file', path, type, language: undefined, plain, coded };
}

/** A sibling older than its file was made from another version. Some tools drop the fraction. */
function isCurrent({ stats: { mtimeMs } }: Entry, file: Entry): boolean {
  const grain = mtimeMs % 1000 === 0 ? 1000 : 1;
  return mtimeMs + grain > file.stats.mtimeMs;
}

function makeSource(file: Entry, coding: Coding, sibling?: Entry): Source {
  const onDemand = coding !== 'identity' && !sibling;
  return {
    file,
    coding,
    sibling,
    held: onDemand || (sibling ?? file).stats.size <= MAX_HELD_BYTES,
    key: `${coding} ${file.real}`,
    version: versionOf(file.stats) + (sibling ? ` ${versionOf(sibling.stats)}` : ''),
  };
}

export function chooseSource({ plain, coded }: Offer, request: HTTPRequest): Source {
  const accepted = coded.length > 0 ? request.FindHeader('accept-encoding') : undefined;
  if (accepted === undefined) return plain;
  const ranking = rank(accepted);
  // A part of a compressed stream is of no use to a client that inflates what it gets.
  if (request.FindHeader('range') !== undefined && ranking.includes('identity')) return plain;
  for (const coding of ranking) {
    if (coding === 'identity') break;
    for (const source of coded) if (source.coding === coding) return source;
  }
  return plain;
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
