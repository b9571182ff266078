import { findField } from '../../wire/fields.ts';
import type { Address } from '../address.ts';
import { answer, type ClientCredentials, unprompted } from './auth.ts';
import { withField } from './headers.ts';
import type { Message } from './message.ts';

/** One request's dealings with one party that may want a password: an origin or a proxy. */
export class Login {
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
