import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { markWrapper } from '../../handler/copies.ts';
import { HTTPHandler } from '../../handler/handler.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { checkOptions, is, perOptions } from '../../utils/options.ts';
import { checkHandlerOptions, HANDLER } from '../wrapping.ts';
import { PasswordFile } from './password-file.ts';
import { THROTTLE, Throttle, type ThrottleOptions } from './throttle.ts';

export interface RealmOptions {
  /** Named in the challenge. Default `Restricted`. */
  realm?: string;
  /** A file of bcrypt, SHA-2, apr1, SHA-1 or crypt hashes. It is read again when it changes. */
  htpasswd: string | URL;
  handler: HTTPHandler;
  /** Answers repeated wrong passwords with 429, counting over all workers. Default false. */
  throttle?: boolean | ThrottleOptions;
}

const RULES = {
  realm: is.string,
  htpasswd: is.required(is.path),
  handler: HANDLER,
  throttle: is.either(is.boolean, is.record),
};

const sharedBy = perOptions(({ htpasswd, throttle }: RealmOptions) => {
  const path = htpasswd instanceof URL ? fileURLToPath(htpasswd) : resolve(htpasswd);
  const settings = typeof throttle === 'object' ? throttle : {};
  checkOptions('RealmHandler', settings, THROTTLE, 'throttle.');
  return {
    file: PasswordFile.at(path),
    throttle: throttle ? new Throttle(path, settings) : undefined,
  };
});

/** Lets only the users of an htpasswd file reach a handler, which finds them in `request.user`. */
export class RealmHandler<
  Options extends RealmOptions = RealmOptions,
> extends HTTPHandler<Options> {
  static {
    this.Register(import.meta.url);
    markWrapper(this);
  }
  readonly #file: PasswordFile;
  readonly #throttle: Throttle | undefined;

  constructor(options: Options) {
    super(options);
    checkHandlerOptions(this, RealmHandler, RULES);
    this.realm = options.realm ?? this.realm;
    ({ file: this.#file, throttle: this.#throttle } = sharedBy(options));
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
    const accounts = this.#file.current(this.log);
    const admits = () => accounts.admits(user, pass, () => !request.signal.aborted);
    const verdict =
      this.#throttle?.check({ address: request.remoteHost, user, pass }, admits) ?? admits();
    return typeof verdict === 'boolean' ? toLevel(verdict) : verdict.then(toLevel);
  }

  override MessageReceived(request: HTTPRequest): unknown {
    return request.PassTo(this.options.handler);
  }
}

function toLevel(admitted: boolean): number {
  return admitted ? 0x80 : 0;
}
