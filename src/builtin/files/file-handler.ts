import { HTTPHandler } from '../../handler/handler.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { HTTPError } from '../../utils/errors.ts';
import { perOptions } from '../../utils/options.ts';
import { checkHandlerOptions } from '../wrapping.ts';
import { explained, isChange } from './faults.ts';
import { type FileOptions, RULES, resolveOptions } from './options.ts';
import { read } from './reading.ts';
import { checkRoot } from './root.ts';
import { Site } from './site.ts';
import { put, remove } from './writing.ts';

/** How often a request starts over because its file was replaced under it. */
const MAX_RETRIES = 8;

const checked = new WeakSet<object>();
const sites = new Map<string, WeakRef<Site>>();

/** Equal options share a site, since a subclass's constructor may make them anew per connection. */
const siteOf = perOptions((options: FileOptions): Site => {
  const settings = resolveOptions(options);
  checkRoot(settings.root);
  const key = JSON.stringify(settings);
  const known = sites.get(key)?.deref();
  if (known) return known;
  for (const [other, site] of sites) if (!site.deref()) sites.delete(other);
  const site = new Site(settings);
  sites.set(key, new WeakRef(site));
  return site;
});

/**
 * Serves the files under a folder, with validators, ranges, compression and negotiation.
 * @example await new HTTPListener(new FileHandler({ root: 'public', listing: true }), 8080).Run();
 */
export class FileHandler<Options extends FileOptions = FileOptions> extends HTTPHandler<Options> {
  static {
    this.Register(import.meta.url);
  }

  readonly #site: Site;

  constructor(options: Options) {
    super(options);
    if (!checked.has(options)) checkHandlerOptions(this, FileHandler, RULES);
    checked.add(options);
    this.#site = siteOf(options);
  }

  /** Returns a promise unless the reply came from memory. A subclass must return or await it. */
  override MessageReceived(request: HTTPRequest): unknown {
    const { method } = request;
    if (method === 'GET' || method === 'HEAD') return this.#read(request, MAX_RETRIES);
    const { writable } = this.#site.settings;
    if (writable && (method === 'PUT' || method === 'DELETE')) {
      const write = method === 'PUT' ? put : remove;
      return write(this, this.#site, request).catch((error) => Promise.reject(explained(error)));
    }
    const headers = { Allow: `GET, HEAD, OPTIONS${writable ? ', PUT, DELETE' : ''}` };
    if (method !== 'OPTIONS') throw new HTTPError(405, undefined, { headers });
    return request.Reply(204, undefined, headers);
  }

  #read(request: HTTPRequest, retries: number): unknown {
    let result: unknown;
    try {
      result = read(this, this.#site, request);
    } catch (error) {
      throw explained(error);
    }
    if (!(result instanceof Promise)) return result;
    return result.catch((error) => {
      if (!isChange(error) || request.replied || retries === 0) throw explained(error);
      this.#site.memory.endRound();
      return this.#read(request, retries - 1);
    });
  }
}
