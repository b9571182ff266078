import { lazy } from '../../utils/lazy.ts';
import { type Fields, fieldPairs, findField, isNamed } from '../../wire/fields.ts';
import { withField } from './headers.ts';
import type { Message } from './message.ts';

/** What the client needs of tough-cookie's `CookieJar`. */
export interface ClientCookieJar {
  getCookieString(url: string): string | Promise<string>;
  setCookie(cookie: string, url: string, options: { ignoreError: true }): unknown;
}

const toughCookie = lazy<typeof import('tough-cookie')>('tough-cookie');

export function newJar(): ClientCookieJar {
  return new (toughCookie().CookieJar)();
}

/** The jar's cookies follow the caller's own, in the one line that RFC 6265 §5.4 allows. */
export async function withCookies(jar: ClientCookieJar, message: Message): Promise<Message> {
  const stored = await jar.getCookieString(message.address.href);
  if (!stored) return message;
  const own = findField(message.fields, 'cookie');
  const fields = withField(message.fields, 'Cookie', own ? `${own}; ${stored}` : stored);
  return { ...message, fields };
}

/** As in a browser, a cookie that is malformed or meant for another site is dropped. */
export async function keepCookies(jar: ClientCookieJar, url: string, reply: Fields): Promise<void> {
  for (const [name, value] of fieldPairs(reply)) {
    if (isNamed(name, 'set-cookie')) await jar.setCookie(value, url, { ignoreError: true });
  }
}
