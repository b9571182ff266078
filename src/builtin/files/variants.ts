// Server-side negotiation among files that are named `stem[.language].extension`.
import { encodePath } from '../../handler/request/path.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { HTTPError } from '../../utils/errors.ts';
import { mediaType } from '../../utils/text.ts';

const TAG = '[a-z]{2}(?:-[A-Za-z\\d]{2,8})*';
const ENDING = new RegExp(`^(?:\\.(${TAG}))?(\\.[^.]+)$`);
const IN_LANGUAGE = new RegExp(`^(.*[^/])\\.(${TAG})(\\.(?!(?:gz|br)$)[^./]+)$`, 's');

let languageNames: Intl.DisplayNames | undefined;

/** As much of an offer as the choice depends on. */
interface Variant {
  path: string;
  type: string | undefined;
  language: string | undefined;
}

export interface Variants<Offer extends Variant> {
  kind: 'variants';
  offers: Offer[];
}

/** Whether `name` can answer for `wanted`, as `page.de.html` does for `page` and `page.html`. */
export function asVariant(name: string, wanted: string): { language?: string } | undefined {
  if (name.startsWith(`${wanted}.`)) {
    const [ending, language, extension] = ENDING.exec(name.slice(wanted.length)) ?? [];
    const isCoded = extension === '.gz' || extension === '.br';
    if (ending && !isCoded && (!language || isLanguage(language))) return { language };
  }
  const dot = wanted.lastIndexOf('.');
  if (dot <= 0 || !name.startsWith(wanted.slice(0, dot + 1))) return undefined;
  const [, language, extension] = ENDING.exec(name.slice(dot)) ?? [];
  const fits = language && extension === wanted.slice(dot) && isLanguage(language);
  return fits ? { language } : undefined;
}

/** The path that a file is a language variant of, as `/page.de.html` is of `/page.html`. */
export function withoutLanguage(path: string): string | undefined {
  const [, stem, language, extension] = IN_LANGUAGE.exec(path) ?? [];
  return language && isLanguage(language) ? `${stem}${extension}` : undefined;
}

/** Keeps the `js` of `app.js.map` from passing for a language. */
function isLanguage(tag: string): boolean {
  languageNames ??= new Intl.DisplayNames('en', { type: 'language', fallback: 'none' });
  return languageNames.of(tag.slice(0, 2)) !== undefined;
}

/** The best language among the types that the client takes, and the best type in that language. */
export function chooseVariant<Offer extends Variant>(
  request: HTTPRequest,
  { offers }: Variants<Offer>,
  defaultLanguage: string,
): Offer {
  const typeOf = (offer: Offer): string => mediaType(offer.type);
  const languageOf = (offer: Offer): string => offer.language ?? defaultLanguage;
  // Where the client has no preference, a page comes first.
  const types = [...new Set(offers.map(typeOf))].sort(putFirst('text/html'));
  const takenTypes =
    types.length > 1 ? types.filter((type) => request.Negotiate('type', [type])) : types;
  const taken = offers.filter((offer) => takenTypes.includes(typeOf(offer)));
  if (taken.length === 0) throw notAcceptable(offers);

  const languages = [...new Set(taken.map(languageOf))].sort(putFirst(defaultLanguage));
  const varies = new Set(offers.map(languageOf)).size > 1;
  // A page in another language is of more use than a 406 (RFC 9110 §12.5.4).
  const language = (varies && request.Negotiate('language', languages)) || languages[0];
  const spoken = taken.filter((offer) => languageOf(offer) === language);
  const left = takenTypes.filter((type) => spoken.some((offer) => typeOf(offer) === type));
  const type = left.length > 1 ? request.Negotiate('type', left) : left[0];
  return spoken.find((offer) => typeOf(offer) === type) as Offer;
}

function putFirst(favourite: string): (a: string, b: string) => number {
  return (a, b) => Number(b === favourite) - Number(a === favourite);
}

function notAcceptable(offers: Variant[]): HTTPError {
  const choices = offers.map(({ path, type }) => `${encodePath(path).split('/').pop()} (${type})`);
  return new HTTPError(406, `No variant fits the Accept header. There are: ${choices.join(', ')}.`);
}
