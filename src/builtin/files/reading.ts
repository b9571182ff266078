// GET and HEAD: from what a path names to the way it is answered.

import { posix } from 'node:path';
import { admits, isGuarded } from '../../handler/aliases.ts';
import { openedByName, shownByProgram } from '../../handler/excuses.ts';
import type { HTTPHandler } from '../../handler/handler.ts';
import { encodePath, isBareMountPoint } from '../../handler/request/path.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { HTTPError } from '../../utils/errors.ts';
import { Delivery } from './delivery.ts';
import { sendListing } from './listing.ts';
import type { Offer, Source } from './offer.ts';
import { authenticateNames } from './other-names.ts';
import type { Resource } from './search.ts';
import type { Site } from './site.ts';
import { chooseSource, noFittingCoding } from './source-choice.ts';
import { chooseVariant } from './variants.ts';

export function read(handler: HTTPHandler, site: Site, request: HTTPRequest): unknown {
  if (isBareMountPoint(request)) return addSlash(request, request.basePath);
  const found = site.lookUp(request.path);
  if (found instanceof Promise) return found.then((it) => answer(handler, site, request, it));
  return answer(handler, site, request, found);
}

function answer(handler: HTTPHandler, site: Site, request: HTTPRequest, found: Resource): unknown {
  switch (found.kind) {
    case 'file':
      return deliver(handler, site, request, found);
    case 'variants': {
      const offer = chooseVariant(request, found, site.settings.defaultLanguage);
      nameVariant(request, offer);
      return deliver(handler, site, request, offer);
    }
    case 'listing':
      return authenticateNames(handler, request, [posix.join(found.folder.ownPath, '/')]).then(() =>
        sendListing(site, request, found.folder),
      );
    case 'needsSlash':
      return addSlash(request, request.basePath + request.path);
    case 'missing':
      return answerMissing(handler, site, request);
  }
}

function deliver(handler: HTTPHandler, site: Site, request: HTTPRequest, offer: Offer): unknown {
  const source = chooseSource(offer, request);
  if (!source) throw noFittingCoding(offer);
  const hasAliases =
    offer.path !== request.path || offer.aliases.length + source.aliases.length > 0;
  if (!hasAliases || !isGuarded(handler, request)) {
    return new Delivery(site, request, offer, source, 200).send();
  }
  return admittedSource(handler, request, offer, source).then((admitted) =>
    new Delivery(site, request, offer, admitted, 200).send(),
  );
}

/** A sibling that the guards keep back is passed over, if there is the file itself to send. */
async function admittedSource(
  handler: HTTPHandler,
  request: HTTPRequest,
  { path, aliases, plain }: Offer,
  chosen: Source,
): Promise<Source> {
  await authenticateNames(handler, request, [path, ...aliases], openedByName);
  const asking = authenticateNames(handler, request, chosen.aliases, openedByName);
  if (!plain) return asking.then(() => chosen);
  return (await admits(asking)) ? chosen : plain;
}

function nameVariant(request: HTTPRequest, { path, language }: Offer): void {
  const location = encodePath(request.basePath + path);
  request.BeforeReply((response) => {
    if (response.status >= 400) return;
    response.RemoveHeader('content-location').AddHeader('Content-Location', location);
    if (response.status === 304) return;
    response.RemoveHeader('content-language').AddHeader('Content-Language', language);
  });
}

async function answerMissing(handler: HTTPHandler, site: Site, request: HTTPRequest) {
  const { spa, notFound } = site.settings;
  if (spa && !site.root.hides(request.path) && wantsPage(request)) {
    const app = await findPage(site, request, spa === true ? '/' : spa);
    if (app) return deliver(handler, site, request, app);
  }
  const page = notFound && (await findPage(site, request, notFound));
  const source = page && chooseSource(page, request);
  if (!page || !source) throw new HTTPError(404);
  // That a page is missing is no reason to ask for a password.
  const names = [page.path, ...page.aliases, ...source.aliases];
  if (!(await admits(authenticateNames(handler, request, names, shownByProgram))))
    throw new HTTPError(404);
  return new Delivery(site, request, page, source, 404).send();
}

/** A missing script or image must stay a 404, or the browser would try to run a page. */
function wantsPage(request: HTTPRequest): boolean {
  if (!request.Negotiate('type', ['text/html'])) return false;
  return !posix.extname(request.path) || /text\/html/i.test(request.FindHeader('accept') ?? '');
}

async function findPage(site: Site, request: HTTPRequest, path: string) {
  const found = await site.lookUp(posix.join('/', path));
  if (found.kind === 'file') return found;
  if (found.kind !== 'variants') return undefined;
  return chooseVariant(request, found, site.settings.defaultLanguage);
}

function addSlash(request: HTTPRequest, path: string): void {
  const query = /\?.*/s.exec(request.target)?.[0] ?? '';
  // The target has one character per byte, and Redirect would encode those again as UTF-8.
  request.Redirect(`${encodePath(path)}/${Buffer.from(query, 'latin1')}`, 301);
}
