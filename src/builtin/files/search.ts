// What a path names: a file, a folder's index or listing, variants, or nothing.
import { typeOf } from './media.ts';
import { makeOffer, type Offer, type Search } from './offer.ts';
import { canBeStoredCompressed, folderOf } from './other-names.ts';
import type { Entry } from './root.ts';
import { asVariant, type Variants } from './variants.ts';

export type Resource =
  | Offer
  | Variants<Offer>
  | { kind: 'listing'; folder: Entry }
  | { kind: 'needsSlash' }
  | { kind: 'missing' };

const MISSING = { kind: 'missing' } as const;
const NEEDS_SLASH = { kind: 'needsSlash' } as const;

export async function search(site: Search, path: string): Promise<Resource> {
  if (site.root.hides(path)) return MISSING;
  const entry = await site.root.find(path);
  const isFolder = entry?.stats.isDirectory();
  if (path.endsWith('/')) return entry && isFolder ? findIndex(site, path, entry) : MISSING;
  if (!entry) return (await findStandIn(site, path)) ?? MISSING;
  return isFolder ? findWithoutSlash(site, path, entry) : makeOffer(site, path, entry);
}

async function findIndex(site: Search, path: string, folder: Entry): Promise<Resource> {
  const { index, listing } = site.settings;
  for (const name of index) {
    const file = await site.root.findFile(path + name);
    if (file) return makeOffer(site, path + name, file);
  }
  for (const name of index) {
    const standIn = await findStandIn(site, path + name);
    if (standIn) return standIn;
  }
  return listing ? { kind: 'listing', folder } : MISSING;
}

/** A folder with nothing to show does not stand in the way of `name.html` or an app's route. */
async function findWithoutSlash(site: Search, path: string, folder: Entry): Promise<Resource> {
  if ((await findIndex(site, `${path}/`, folder)) !== MISSING) return NEEDS_SLASH;
  return (await findVariants(site, path)) ?? (site.settings.spa ? MISSING : NEEDS_SLASH);
}

async function findStandIn(site: Search, path: string): Promise<Resource | undefined> {
  const variants = await findVariants(site, path);
  // Where files can be deleted, a sibling that is left behind must not bring one back.
  if (variants || site.settings.writable || !canBeStoredCompressed(path, site.settings)) {
    return variants;
  }
  const offer = await makeOffer(site, path);
  return offer.coded.length > 0 ? offer : undefined;
}

async function findVariants(site: Search, path: string): Promise<Variants<Offer> | undefined> {
  const { root, settings } = site;
  const parent = folderOf(path);
  const folder = settings.negotiate && (await root.find(parent));
  if (!folder) return undefined;
  const wanted = path.slice(parent.length);
  const [stem = ''] = wanted.split('.', 1);
  // An app's route /manifest must not turn into manifest.json, nor /app.js into app.js.map.
  const pagesOnly = settings.spa || typeOf(wanted, settings) !== undefined;
  const offers: Offer[] = [];
  for (const name of (await site.namesOf(folder)).filter((each) => each.startsWith(stem))) {
    const variant = asVariant(name, wanted);
    const file = variant && (await root.findFile(parent + name));
    if (!file) continue;
    const offer = { ...(await makeOffer(site, parent + name, file)), ...variant };
    const isOtherFile = pagesOnly && offer.type !== 'text/html' && name.startsWith(`${wanted}.`);
    if (offer.type && !isOtherFile) offers.push(offer);
  }
  offers.sort((a, b) => (a.path < b.path ? -1 : 1));
  return offers.length > 0 ? { kind: 'variants', offers } : undefined;
}
