import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { markWrapper } from '../../handler/copies.ts';
import { HTTPHandler } from '../../handler/handler.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { is, perOptions } from '../../utils/options.ts';
import { checkHandlerOptions, HANDLER } from '../wrapping.ts';
import { PasswordFile } from './password-file.ts';

export interface RealmOptions {
  /** Named in the challenge. Default `Restricted`. */
  realm?: string;
  /** A file of bcrypt, SHA-2, apr1, SHA-1 or crypt hashes. It is read again when it changes. */
  htpasswd: string | URL;
  handler: HTTPHandler;
}

const RULES = { realm: is.string, htpasswd: is.required(is.path), handler: HANDLER };

const fileOf = perOptions(({ htpasswd }: RealmOptions) =>
  PasswordFile.at(htpasswd instanceof URL ? fileURLToPath(htpasswd) : resolve(htpasswd)),
);

/** Lets only the users of an htpasswd file reach a handler, which finds them in `request.user`. */
export class RealmHandler<
  Options extends RealmOptions = RealmOptions,
> extends HTTPHandler<Options> {
  static {
    this.Register(import.meta.url);
    markWrapper(this);
  }
  readonly #file: PasswordFile;

  constructor(options: Options) {
    super(options);
    checkHandlerOptions(this, RealmHandler, RULES);
    this.realm = options.realm ?? this.realm;
    this.#file = fileOf(options);
  }

  /** Reads the file, so that a wrong path fails `Run()` and not the first visitor. */
  override ThreadStarted(): void | Promise<void> {
    this.#file.current(this.log);
  }

  override HTTPAuthenticate(
    _filename: string | null,
    user: string | null,
    pass: string | null,
    request: HTTPRequest,
  ): number | Promise<number> {
    if (user === null || pass === null) return 0;
    const verdict = this.#file.current(this.log).admits(user, pass, () => !request.signal.aborted);
    return typeof verdict === 'boolean' ? toLevel(verdict) : verdict.then(toLevel);
  }

  override MessageReceived(request: HTTPRequest): unknown {
    return request.PassTo(this.options.handler);
  }
}

function toLevel(admitted: boolean): number {
  return admitted ? 0x80 : 0;
}
