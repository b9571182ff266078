import { type Address, pathOf } from './address.ts';
import type { Store } from './cache/entry.ts';
import type { HTTPClientOptions } from './options.ts';
import { ProxyEnvironment, proxyAt } from './rules/proxy.ts';
import { type Rewrite, readRules } from './rules/rules.ts';

/** What all requests of one client share, apart from connections. */
export class ClientState {
  readonly rules: Rewrite[];
  readonly #environment: ProxyEnvironment;
  readonly #cacheBytes: number;
  readonly #stores = new Map<string | true, Promise<Store>>();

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

  storeFor(cache: HTTPClientOptions['cache']): Promise<Store> | undefined {
    if (!cache) return undefined;
    const where = cache === true || pathOf(cache);
    const store = this.#stores.get(where) ?? openStore(where, this.#cacheBytes);
    this.#stores.set(where, store);
    return store;
  }
}

async function openStore(where: string | true, maxBytes: number): Promise<Store> {
  if (where === true) return new (await import('./cache/memory.ts')).MemoryStore(maxBytes);
  return new (await import('./cache/folder.ts')).FolderStore(where, maxBytes);
}
