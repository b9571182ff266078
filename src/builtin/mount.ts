import { domainToASCII } from 'node:url';
import { markWrapper } from '../handler/copies.ts';
import { HTTPHandler } from '../handler/handler.ts';
import type { HTTPRequest } from '../handler/request/request.ts';
import { DESTINATION, type Turn } from '../handler/turns.ts';
import { describe, HTTPError } from '../utils/errors.ts';
import { checkOptions, invalidOption, isRecord, perOptions } from '../utils/options.ts';
import { HANDLER } from './wrapping.ts';

/** Keys are `/prefix`, `host/prefix` or `*.host/prefix`. Prefixes are decoded paths. */
export type Mounts = Record<string, HTTPHandler>;

interface Mount {
  /** Empty for any host. With a leading dot, for the names under a domain. */
  host: string;
  /** Without a final slash, so the root is empty. */
  prefix: string;
  handler: HTTPHandler;
}

const KEY = /^(?:(\*\.)?(\[[\da-f:.]+\]|[^\s/:*?#@\\]+))?(\/.*)$/is;

/**
 * Chooses a handler by host, then by the longest prefix, which the inner `path` is without.
 * @example new MountHandler({ '/api': new Api(), '/': site, 'docs.example.org/': docs })
 */
export class MountHandler extends HTTPHandler<Mounts> {
  static {
    this.Register(import.meta.url);
    markWrapper(this);
  }
  readonly #mounts: Mount[];

  constructor(mounts: Mounts) {
    super(mounts);
    this.#mounts = mountsOf(mounts);
  }

  override MessageReceived(request: HTTPRequest): unknown {
    const mount = this.#mountFor(request);
    if (!mount) throw new HTTPError(404);
    const { prefix, handler } = mount;
    return request.PassTo(handler, prefix === '' ? undefined : innerPath(mount, request));
  }

  /** @internal */
  [DESTINATION](request: HTTPRequest): Turn | undefined {
    const mount = this.#mountFor(request);
    return mount && { handler: mount.handler, path: innerPath(mount, request) };
  }

  #mountFor(request: HTTPRequest): Mount | undefined {
    const { path } = request;
    for (const mount of this.#mounts) {
      const { host, prefix } = mount;
      if (host !== '' && !coversHost(host, request.host)) continue;
      if (prefix === '' || path === prefix) return mount;
      if (path.startsWith(prefix) && path[prefix.length] === '/') return mount;
    }
    return undefined;
  }
}

function innerPath({ prefix }: Mount, { path }: HTTPRequest): string {
  return path.slice(prefix.length) || '/';
}

/** The most specific first. */
const mountsOf = perOptions((given: Mounts): Mount[] => {
  const keys = isRecord(given) ? Object.keys(given) : [];
  checkOptions('MountHandler', given, Object.fromEntries(keys.map((key) => [key, HANDLER])));
  if (keys.length === 0) throw invalidMount('nothing is mounted. Pass { "/prefix": handler }');
  const seen = new Map<string, string>();
  const mounts = Object.entries(given).map(([key, handler]) => {
    const { host, prefix } = parseKey(key);
    const twin = seen.get(host + prefix);
    if (twin) throw invalidMount(`${describe(twin)} and ${describe(key)} are one place. Keep one`);
    seen.set(host + prefix, key);
    return { host, prefix, handler };
  });
  return mounts.sort((a, b) => rank(b.host) - rank(a.host) || b.prefix.length - a.prefix.length);
});

function parseKey(key: string): Pick<Mount, 'host' | 'prefix'> {
  const [, wildcard, name, path] = KEY.exec(key) ?? [];
  const host = name === undefined ? '' : withoutFinalDot(domainToASCII(name));
  if (path === undefined || (name !== undefined && host === '')) {
    throw invalidMount(
      `${describe(key)} must be "/prefix" or "host/prefix", with no scheme or port`,
    );
  }
  if (/\/\/|\/\.\.?(?:\/|$)|\/:|[*?]/.test(path)) {
    throw invalidMount(`${describe(key)} must be a plain prefix, such as "/api", not a pattern`);
  }
  return { host: wildcard ? `.${host}` : host, prefix: path.replace(/\/$/, '') };
}

function rank(host: string): number {
  return host === '' || host.startsWith('.') ? host.length : Number.MAX_SAFE_INTEGER;
}

function coversHost(mounted: string, asked: string): boolean {
  const host = withoutFinalDot(asked);
  return mounted.startsWith('.') ? host.endsWith(mounted) : host === mounted;
}

/** `example.org.` is the same site as `example.org`, and must meet the same guards. */
function withoutFinalDot(host: string): string {
  return host.endsWith('.') ? host.slice(0, -1) : host;
}

function invalidMount(problem: string): Error {
  return invalidOption('MountHandler', problem);
}
