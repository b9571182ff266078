/** A scheme if it has one, a host, and all the rest. */
const PARTS = /^(?:([^/]*?):?\/\/)?([^/?#]*)([^#]*)/;

/**
 * A URL in which each `*` stands for any run of characters within its part: the scheme, the host
 * and port, or the path and query. A star that ends the template covers the parts after it too,
 * and one that begins a template without a host, as in `*.png`, covers those before it.
 */
export class URLPattern {
  /** What the origin must match. Undefined if the template is laid over the whole URL. */
  readonly #origin: string[] | undefined;
  readonly #rest: string[];
  readonly #plainRest: string[];
  /** The template ends in the host, with a star. */
  readonly #isOpen: boolean = false;

  /** `isWide` takes the start of a template such as `*.git/x` for a path, and not for a host. */
  constructor(template: string, isWide = false) {
    const [, scheme, host = '', tail = ''] = PARTS.exec(template) ?? [];
    let rest = host + tail;
    const namesHost = !isWide && tail.startsWith('/') && !/^(?:https?)?\*$/i.test(host);
    if (scheme !== undefined || namesHost) {
      this.#origin = spellOrigin(scheme, host).split('*');
      this.#isOpen = tail === '' && host.endsWith('*');
      rest = tail.startsWith('/') ? tail : `/${tail}`;
    }
    this.#rest = rest.split('*');
    this.#plainRest = this.#rest.map(plainSpelling);
  }

  /** What the stars stood for, or undefined if `url` does not match. */
  match(url: string): string[] | undefined {
    if (this.#origin === undefined) return this.#matchRest(url);
    const path = url.indexOf('/', url.indexOf('//') + 2);
    const [origin, target] = [url.slice(0, path), url.slice(path)];
    // With a dot at its end, a name is still the same host.
    const stars =
      glob(this.#origin, origin) ?? glob(this.#origin, origin.replace(/\.(?=:\d+$|$)/, ''));
    if (stars === undefined) return undefined;
    if (this.#isOpen) return [...stars.slice(0, -1), stars.at(-1) + target];
    const more = this.#matchRest(target);
    return more && stars.concat(more);
  }

  /** As it is written if that matches, so that what the stars pass on keeps its escapes. */
  #matchRest(text: string): string[] | undefined {
    return glob(this.#rest, text) ?? glob(this.#plainRest, plainSpelling(text));
  }
}

/** Whether a template can match at all: the URLs that it meets are absolute. */
export function isTemplate(value: unknown): value is string {
  return typeof value === 'string' && /^(?:\*|https?:\/\/|https?\*)/i.test(value);
}

/** Puts `stars` into a template. Undefined if one would lead out of the host or folder around it. */
export function fill(template: string, stars: readonly string[]): string | undefined {
  const [first = '', ...pieces] = template.split('*');
  let url = first;
  for (const [index, piece] of pieces.entries()) {
    const star = stars[index] as string;
    const isInHost = /^[^/]*\/\/[^/?#]*$/.test(url);
    // At the very end, a star may bring a path with it.
    const hostPart = index === pieces.length - 1 && piece === '' ? star.replace(/\/.*/s, '') : star;
    if (isInHost && /[/?#@\\]/.test(hostPart)) return undefined;
    url += star + piece;
  }
  return climbs(url) && !climbs(template) ? undefined : url;
}

function climbs(url: string): boolean {
  return /^[^?]*[/\\](?:\.|%2e){2}(?:[/\\?]|$)/i.test(url);
}

/** `pieces` are what lies between the stars. It never backtracks. */
function glob([first = '', ...rest]: readonly string[], text: string): string[] | undefined {
  if (!text.startsWith(first)) return undefined;
  const stars: string[] = [];
  let offset = first.length;
  for (const [index, piece] of rest.entries()) {
    const at = index === rest.length - 1 ? text.length - piece.length : text.indexOf(piece, offset);
    if (at < offset || !text.startsWith(piece, at)) return undefined;
    stars.push(text.slice(offset, at));
    offset = at + piece.length;
  }
  return offset === text.length ? stars : undefined;
}

/** As the URLs that it meets are spelled: in lower case and Punycode, without a default port. */
function spellOrigin(scheme: string | undefined, host: string): string {
  const site = `${scheme === undefined ? '' : `${scheme}://`}${host}`.toLowerCase();
  if (/^https?:\/\//.test(site) && URL.canParse(site))
    return new URL(site).origin.replace(/%2A/gi, '*');
  return site;
}

/** One spelling for all that RFC 3986 §6.2.2 holds equal, and for what URL parsers may escape. */
function plainSpelling(text: string): string {
  return text.replace(/%[\da-f]{2}|[^\w.~!$&()*+,;=:@/?%-]/giu, (found) => {
    if (found[0] !== '%')
      return Buffer.from(found).toString('hex').toUpperCase().replace(/../g, '%$&');
    const character = String.fromCharCode(Number.parseInt(found.slice(1), 16));
    return /[\w.~-]/.test(character) ? character : found.toUpperCase();
  });
}
