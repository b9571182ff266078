import { join } from 'node:path';
import { HTTPHandler, RealmHandler } from 'behttp';
import { account, basic } from '../../support/basic.js';
import { scratch } from '../../support/scratch.js';

export const MEMBER = basic('al', 'pw');

/** A subclass of `Base` that wants a login for the paths that `isShut` picks. */
export const guarding = (Base, isShut) =>
  class extends Base {
    HTTPAuthenticate(path, user) {
      return (path === null ? user === 'al' : !isShut(path)) ? 0x80 : 0;
    }
  };

export const oneOf =
  (...paths) =>
  (path) =>
    paths.includes(path);

/** Passes everything on, under the path that the option `rewrite` makes of it. */
export class Wrapper extends HTTPHandler {
  MessageReceived(request) {
    const { handler, rewrite, seen } = this.options;
    seen?.push(request.path);
    return request.PassTo(handler, rewrite?.(request.path));
  }
}

export const guard = (isShut, handler, options) =>
  new (guarding(Wrapper, isShut))({ handler, ...options });

export function realm(handler) {
  const htpasswd = join(scratch({ users: account('al', 'pw') }), 'users');
  return new RealmHandler({ realm: 'Members', htpasswd, handler });
}
