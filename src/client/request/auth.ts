// Basic authentication (RFC 7617), towards an origin or a proxy.
import { checkOptions, is, rule } from '../../utils/options.ts';
import type { Credentials } from '../../utils/passwords.ts';
import { findField } from '../../wire/fields.ts';
import type { Address } from '../address.ts';
import { withField } from './headers.ts';
import type { Message } from './message.ts';

export interface BasicChallenge {
  /** The URL that asks for a password, or the proxy's. After a redirect it may be any site's. */
  url: string;
  realm: string;
  /** 1 at first, and one more for each answer that was refused. */
  attempt: number;
}

/**
 * `{ user, pass }` is sent at once. With a `realm`, it only answers a challenge for that realm.
 * A function is asked at each challenge, and returns nothing to give up.
 */
export type ClientCredentials =
  | { user: string; pass: string; realm?: string }
  | ((challenge: BasicChallenge) => Credentials | undefined | Promise<Credentials | undefined>);

const FIELDS = {
  user: is.required(
    rule('a string without a colon', (value) => typeof value === 'string' && !value.includes(':')),
  ),
  pass: is.required(is.string),
  realm: is.string,
};

export function checkCredentials(name: string, given: ClientCredentials | undefined): void {
  if (given === undefined || typeof given === 'function') return;
  checkOptions('HTTPClient', given, FIELDS, `${name}.`);
}

interface Grant {
  /** The folder of the URL that was challenged: what lies below is in the same realm (§2.2). */
  readonly prefix: string;
  readonly realm: string;
  readonly authorization: string;
}

const MAX_GRANTS = 100;
/** Answers that were given, newest first. Kept apart by their source, so that users never mix. */
const grants = new WeakMap<ClientCredentials, Grant[]>();

/** The Authorization value to send before any challenge. */
function unprompted(source: ClientCredentials, { href }: Address): string | undefined {
  if (typeof source !== 'function' && source.realm === undefined) return basic(source);
  return grants.get(source)?.find(({ prefix }) => href.startsWith(prefix))?.authorization;
}

/** The Authorization value that answers a challenge, unless it is among those `refused`. */
async function answer(
  source: ClientCredentials,
  address: Address,
  header: string | undefined,
  refused: readonly string[],
): Promise<string | undefined> {
  const realms = basicRealms(header ?? '');
  const wanted = typeof source === 'function' ? undefined : source.realm;
  const realm = realms.find((each) => wanted === undefined || each === wanted);
  if (realm === undefined) return undefined;

  const isHere = (grant: Grant) =>
    grant.realm === realm && grant.prefix.startsWith(`${address.origin}/`);
  const isRefused = (grant: Grant) => isHere(grant) && refused.includes(grant.authorization);
  const known = grants.get(source)?.filter((grant) => !isRefused(grant)) ?? [];
  grants.set(source, known);
  const authorization =
    known.find(isHere)?.authorization ??
    (await ask(source, { url: address.href, realm, attempt: refused.length + 1 }));
  if (authorization === undefined || refused.includes(authorization)) return undefined;

  const prefix = address.href.replace(/[^/?]*(?:\?.*)?$/, '');
  const others = grants.get(source)?.slice(0, MAX_GRANTS - 1) ?? [];
  grants.set(source, [{ prefix, realm, authorization }, ...others]);
  return authorization;
}

async function ask(source: ClientCredentials, challenge: BasicChallenge) {
  const given = typeof source === 'function' ? await source(challenge) : source;
  if (!given) return undefined;
  checkCredentials('credentials', given);
  return basic(given);
}

function basic({ user, pass }: Credentials): string {
  return `Basic ${Buffer.from(`${user}:${pass}`).toString('base64')}`;
}

/** The realms of the Basic challenges in a header, which may also offer other schemes. */
function basicRealms(header: string): string[] {
  const items = /([^\s,=]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?/g;
  const realms: string[] = [];
  let isBasic = false;
  for (const [, name = '', quoted, plain] of header.matchAll(items)) {
    const value = plain ?? quoted?.replace(/\\(.)/g, '$1');
    if (value === undefined) {
      isBasic = name.toLowerCase() === 'basic';
      if (isBasic) realms.push('');
    } else if (isBasic && name.toLowerCase() === 'realm') {
      const utf8 = Buffer.from(value, 'latin1').toString();
      realms[realms.length - 1] = utf8.includes('\ufffd') ? value : utf8;
    }
  }
  return realms;
}

/** One request's dealings with one party that may want a password: an origin or a proxy. */
export class Authenticator {
  readonly #header: string;
  readonly #source: ClientCredentials;
  readonly #address: Address;
  readonly #refused: string[] = [];
  #value: string | undefined;

  constructor(header: string, source: ClientCredentials, address: Address) {
    this.#header = header;
    this.#source = source;
    this.#address = address;
    this.#value = unprompted(source, address);
  }

  /** A header of the caller's own is left alone, until it has been refused. */
  sign(message: Message): Message {
    if (this.#value === undefined) return message;
    if (this.#refused.length === 0 && findField(message.fields, this.#header)) return message;
    return { ...message, fields: withField(message.fields, this.#header, this.#value) };
  }

  /** Resolves to whether there is a new answer to try. */
  async meet(challenge: string | undefined, sent: Message): Promise<boolean> {
    const refused = findField(sent.fields, this.#header);
    if (refused) this.#refused.push(refused);
    this.#value = await answer(this.#source, this.#address, challenge, this.#refused);
    return this.#value !== undefined;
  }
}
