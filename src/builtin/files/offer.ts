// A file as the answer to a path: its names, its labels, and the codings that it can be sent in.
import type { HTTPResponse } from '../../handler/reply/response.ts';
import { MAX_COMPRESSED_BYTES } from './cache.ts';
import { type Coding, SIBLINGS } from './codings.ts';
import type { Description } from './description.ts';
import type { KnownFile } from './known-file.ts';
import { isCompressible, typeOf } from './media.ts';
import type { Memory } from './memory.ts';
import type { FileSettings } from './options.ts';
import { namesToRead } from './other-names.ts';
import type { Entry, Root } from './root.ts';

/** Compressing less than this saves fewer bytes than its headers cost. */
const MIN_COMPRESSED_BYTES = 256;
/** A format that is another one gzipped, and that browsers show only if they are told so. */
const GZIPPED = /\.svgz$/i;
const NONE: readonly string[] = [];

/** One way to send a file. */
export interface Source {
  coding: Coding;
  /** What is read. */
  body: KnownFile;
  /** What is done to it then: `identity`, unless it is compressed here. */
  applied: Coding;
  /** Set if the body is a sibling of this file. */
  original: KnownFile | undefined;
  /** The names that the body has beyond those of its offer. */
  aliases: readonly string[];
  /** What was made for the last reply, and fits as long as the body is described by `basis`. */
  ready: Ready | undefined;
}

export interface Ready {
  basis: Description;
  description: Description;
  /** The plain 200, without its body. */
  response: HTTPResponse;
}

export interface Offer {
  kind: 'file';
  /** The file's path, which for an index file or a variant is not the request's. */
  path: string;
  /** Its other names. */
  aliases: readonly string[];
  type: string | undefined;
  language: string | undefined;
  /** For any client. A file that exists only as its siblings has none. */
  plain: Source | undefined;
  coded: Source[];
  /** All that it was made from. */
  files: KnownFile[];
}

export interface Search {
  root: Root;
  settings: FileSettings;
  memory: Memory;
  /** The one in which the search began. */
  round: number;
  namesOf(folder: Entry): Promise<string[]>;
}

/** Without an `entry`, it is made of the siblings alone, and may have no source at all. */
export async function makeOffer(search: Search, path: string, entry?: Entry): Promise<Offer> {
  const { root, settings, memory, round } = search;
  const names = await namesToRead(search, [path, entry?.ownPath ?? path]);
  const type = typeOf(path, settings);
  const file = entry && memory.know(entry, round);
  const plain = file && makeSource(file, GZIPPED.test(path) ? 'gzip' : 'identity');
  const coded: Source[] = [];
  const files = file ? [file] : [];
  for (const [coding, ending] of settings.compress && plain?.coding !== 'gzip' ? SIBLINGS : []) {
    const found = await root.findFile(path + ending);
    const sibling = found && memory.know(found, round);
    if (sibling) files.push(sibling);
    if (sibling && (!file || isCurrent(sibling, file))) {
      const own = await namesToRead(search, [path + ending, found.ownPath]);
      const aliases = own.filter((name) => !names.includes(name));
      coded.push({ ...makeSource(sibling, coding), original: file, aliases });
    } else if (file && isWorthCompressing(file, type)) {
      coded.push({ ...makeSource(file, coding), applied: coding });
    }
  }
  const aliases = names.length > 1 ? names.slice(1) : NONE;
  return { kind: 'file', path, aliases, type, language: undefined, plain, coded, files };
}

function makeSource(body: KnownFile, coding: Coding): Source {
  return {
    coding,
    body,
    applied: 'identity',
    original: undefined,
    aliases: NONE,
    ready: undefined,
  };
}

function isWorthCompressing({ stats: { size } }: KnownFile, type: string | undefined): boolean {
  return size >= MIN_COMPRESSED_BYTES && size <= MAX_COMPRESSED_BYTES && isCompressible(type);
}

/** A sibling older than its file was made from another version. Some tools drop the fraction. */
function isCurrent({ stats: { mtimeMs } }: KnownFile, file: KnownFile): boolean {
  const grain = mtimeMs % 1000 === 0 ? 1000 : 1;
  return mtimeMs + grain > file.stats.mtimeMs;
}
