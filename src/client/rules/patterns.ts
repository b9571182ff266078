/** A URL in which each `*` stands for any run of characters. */
export class URLPattern {
  readonly #parts: string[];

  constructor(template: string) {
    this.#parts = normalise(template).split('*');
  }

  /** What the stars stood for, or undefined if `url` does not match. It never backtracks. */
  match(url: string): string[] | undefined {
    const [first = '', ...rest] = this.#parts;
    if (!url.startsWith(first)) return undefined;
    const stars: string[] = [];
    let offset = first.length;
    for (const [index, part] of rest.entries()) {
      const at = index === rest.length - 1 ? url.length - part.length : url.indexOf(part, offset);
      if (at < offset || !url.startsWith(part, at)) return undefined;
      stars.push(url.slice(offset, at));
      offset = at + part.length;
    }
    return offset === url.length ? stars : undefined;
  }
}

/** Whether a template can match at all: the URLs that it meets are absolute. */
export function isTemplate(value: unknown): value is string {
  return typeof value === 'string' && /^(?:\*|https?:\/\/|https?\*)/i.test(value);
}

/** Spells a template as the URLs that it meets are spelled: in case, default port and escapes. */
function normalise(template: string): string {
  const site = /^[^/]*:\/\/[^/?]*/.exec(template)?.[0] ?? '';
  const rest = template.slice(site.length).replace(/[^!-~]+|["<>]/gu, encodeURIComponent);
  if (site === '') return rest;
  const origin = URL.canParse(site) ? new URL(site).origin : site.toLowerCase();
  return origin.replaceAll('%2A', '*') + (rest === '' && !site.endsWith('*') ? '/' : rest);
}
