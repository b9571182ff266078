import { type Address, pathOf } from './address.ts';
import type { Variants } from './cache/variants.ts';
import type { HTTPClientOptions } from './options.ts';
import { type ClientCookieJar, newJar } from './request/cookies.ts';
import { ProxyEnvironment, proxyAt } from './rules/proxy.ts';
import { type Rewrite, readRules } from './rules/rules.ts';

/** What all requests of one client share, apart from connections. */
export class ClientState {
  readonly rules: Rewrite[];
  readonly #environment: ProxyEnvironment;
  readonly #cacheBytes: number;
  readonly #caches = new Map<string | true, Promise<Variants>>();
  #jar: ClientCookieJar | undefined;

  constructor({ rules = [], connect, cacheBytes = 64 * 2 ** 20 }: HTTPClientOptions) {
    this.rules = readRules(rules);
    // A stream of the user's own leads where they want it to, not to the environment's proxy.
    this.#environment = new ProxyEnvironment(connect ? {} : process.env);
    this.#cacheBytes = cacheBytes;
  }

  proxyFor(address: Address, proxy: HTTPClientOptions['proxy']): Address | undefined {
    if (proxy === undefined) return this.#environment.proxyFor(address);
    return proxy ? proxyAt(proxy, 'The option "proxy"') : undefined;
  }

  jarFor(cookies: true | ClientCookieJar): ClientCookieJar {
    if (cookies !== true) return cookies;
    this.#jar ??= newJar();
    return this.#jar;
  }

  cacheAt(cache: HTTPClientOptions['cache']): Promise<Variants> | undefined {
    if (!cache) return undefined;
    const where = cache === true || pathOf(cache);
    const variants = this.#caches.get(where) ?? openCache(where, this.#cacheBytes);
    this.#caches.set(where, variants);
    return variants;
  }
}

async function openCache(where: string | true, maxBytes: number): Promise<Variants> {
  const { Variants } = await import('./cache/variants.ts');
  if (where === true)
    return new Variants(new (await import('./cache/memory.ts')).MemoryStore(maxBytes));
  return new Variants(new (await import('./cache/folder.ts')).FolderStore(where, maxBytes));
}
