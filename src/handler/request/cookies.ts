import { BehttpError, toError } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import { checkArgument, checkOptions, is, rule } from '../../utils/options.ts';

const cookie = lazy<typeof import('cookie')>('cookie');

export interface CookieOptions {
  /** Milliseconds, like every time in behttp. 0 deletes the cookie. */
  maxAge?: number;
  expires?: Date;
  domain?: string;
  /** Default `/`. */
  path?: string;
  /** Default true: scripts cannot read the cookie. */
  httpOnly?: boolean;
  /** Default: true on https. */
  secure?: boolean;
  /** Default `lax`. */
  sameSite?: 'strict' | 'lax' | 'none';
  partitioned?: boolean;
}

const RULES = {
  maxAge: is.integer(0),
  expires: rule('a Date', (value) => value instanceof Date),
  domain: is.string,
  path: is.string,
  httpOnly: is.boolean,
  secure: is.boolean,
  sameSite: is.oneOf('strict', 'lax', 'none'),
  partitioned: is.boolean,
};

export function parseCookies(header = ''): Record<string, string | undefined> {
  return cookie().parse(Buffer.from(header, 'latin1').toString());
}

/** A Set-Cookie value. `value` is percent-encoded, and `parseCookies` decodes it. */
export function formatCookie(
  name: string,
  value: string,
  options: CookieOptions,
  https: boolean,
): string {
  checkArgument('SetCookie: the name', name, is.string);
  checkArgument('SetCookie: the value', value, is.string);
  checkOptions('SetCookie', options, RULES);
  const { maxAge, path = '/', httpOnly = true, secure = https, sameSite = 'lax' } = options;
  const seconds = maxAge === undefined ? undefined : Math.ceil(maxAge / 1000);
  try {
    const attributes = { ...options, maxAge: seconds, path, httpOnly, secure, sameSite };
    return cookie().serialize(name, value, attributes);
  } catch (cause) {
    const message = `SetCookie: ${toError(cause).message}.`;
    throw new BehttpError('BEHTTP_INVALID_HEADER', message, { cause });
  }
}
