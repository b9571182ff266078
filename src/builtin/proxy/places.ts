// An upstream names places as it knows them. A client can reach them only by their public names.
import { encodePath } from '../../handler/request/path.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { authorityOf } from './request-head.ts';
import type { Upstream } from './upstreams.ts';

const REFERENCE = /^((?:https?:)?\/\/[^/?#\\]*)?(.*)$/is;

/** Maps the URLs and cookie scopes of one reply back through the mount. */
export class PublicPlaces {
  readonly #request: HTTPRequest;
  readonly #upstream: Upstream;
  /** Where the upstream's prefix is in public. */
  readonly #base: string;

  constructor(request: HTTPRequest, upstream: Upstream) {
    this.#request = request;
    this.#upstream = upstream;
    this.#base = encodePath(request.basePath).replace(/%(?:2[46BC]|3[AD]|40)/g, decodeURIComponent);
  }

  /** `name` is in lower case. */
  inHeader(name: string, value: string): string {
    if (name === 'set-cookie') return this.#cookie(value);
    if (name === 'link') {
      const targets = /"(?:[^"\\]|\\.)*"?|<([^<>]*)>/g;
      return value.replace(targets, (all, url?: string) => (url ? `<${this.#url(url)}>` : all));
    }
    if (name !== 'refresh') return this.#url(value);
    const [, delay, url] = /^([\d.]+\s*[;,]\s*(?:url\s*=\s*)?['"]?)(.+)$/is.exec(value) ?? [];
    return url ? delay + this.#url(url) : value;
  }

  #url(url: string): string {
    const [, site, rest = ''] = REFERENCE.exec(url) ?? [];
    if (site === undefined) return /^\/(?!\\)/.test(rest) ? (this.#path(rest) ?? url) : url;
    const request = this.#request;
    const { origin } = this.#upstream;
    const named = URL.canParse(site, origin) ? new URL(site, origin) : undefined;
    const authority = authorityOf(request);
    const isOwn = named?.origin === origin;
    const path = isOwn || named?.host === authority ? this.#path(rest, isOwn) : undefined;
    if (path === undefined) return url;
    if (!isOwn) return site + path;
    return request.host ? `${request.scheme}://${authority}${path}` : path;
  }

  /** Undefined for a path that is outside the upstream's prefix, or public already. */
  #path(path: string, isInternal = false): string | undefined {
    const { prefix } = this.#upstream;
    if (!isUnder(path, prefix) || (!isInternal && this.#isPublic(path))) return undefined;
    const mapped = this.#base + path.slice(prefix.length);
    // Two slashes at the start would name another site.
    return mapped === path && path !== '' ? path : mapped.replace(/^[/\\]*/, '/');
  }

  /** An upstream that has been told where it is mounted writes public paths itself. */
  #isPublic(path: string): boolean {
    const base = this.#base;
    const { prefix } = this.#upstream;
    const hasSuchPaths = isUnder(prefix + this.#request.encodedPath, base);
    return base !== '' && isUnder(path, base) && !hasSuchPaths;
  }

  #cookie(cookie: string): string {
    const [pair = '', ...attributes] = cookie.split(';');
    // Browsers take such a cookie only for the path `/`.
    if (/^__Host-/i.test(pair)) return cookie;
    const mapped = attributes.flatMap((attribute) => {
      const [, key = '', value = ''] = /^\s*(path|domain)\s*=(.*)$/is.exec(attribute) ?? [];
      if (/path/i.test(key)) return ` ${key}=${this.#cookiePath(value.trim())}`;
      return key && this.#isInternalDomain(value.trim()) ? [] : attribute;
    });
    return [pair, ...mapped].join(';');
  }

  #cookiePath(path: string): string {
    const { prefix } = this.#upstream;
    const scope = path.replace(/\/$/, '');
    if (!path.startsWith('/') || prefix === this.#base) return path;
    // Without a final slash, it also covers the mount point itself.
    if (scope === prefix) return this.#base || '/';
    const coversUpstream = isUnder(prefix, scope);
    if (coversUpstream) return isUnder(this.#base, scope) ? path : this.#base || '/';
    return this.#path(path) ?? path;
  }

  /** A browser refuses a cookie for a domain that it did not ask. Without one, it is for this host. */
  #isInternalDomain(value: string): boolean {
    const domain = `.${value.replace(/^\./, '').toLowerCase()}`;
    const covers = (host: string): boolean => `.${host}`.endsWith(domain);
    return covers(this.#upstream.address.host) && !covers(this.#request.host);
  }
}

function isUnder(path: string, prefix: string): boolean {
  return path.startsWith(prefix) && /^(?:[/?#]|$)/.test(path.slice(prefix.length));
}
