// NTLM and Negotiate log in a connection, not a request: whoever uses it next is that user.
import type { HTTPRequest } from '../../handler/request/request.ts';
import { isFromTrustedProxy } from '../gateway.ts';
import { Pool } from './pool.ts';
import type { Upstream } from './upstreams.ts';

const BY_CONNECTION = /(?:^|,)[ \t]*(?:ntlm|negotiate|kerberos)/i;

/** The upstream connection on which one client's connection has sent such credentials. */
export class Login {
  #pool: Pool | undefined;
  #client = '';

  /** Whether `request` must stay off the connections that others use. */
  covers(request: HTTPRequest): boolean {
    const credentials = request.FindHeader('authorization');
    const logsIn = credentials !== undefined && BY_CONNECTION.test(credentials);
    if (!logsIn && this.#pool === undefined) return false;
    if (request.remoteHost !== this.#client || (!logsIn && carriesMany(request))) this.end();
    this.#client = request.remoteHost;
    return logsIn || this.#pool !== undefined;
  }

  /** The upstream that knows this client comes first. */
  order(upstreams: readonly Upstream[]): readonly Upstream[] {
    const known = this.#pool?.upstream;
    return known ? [known, ...upstreams.filter((each) => each !== known)] : upstreams;
  }

  poolFor(upstream: Upstream): Pool {
    if (this.#pool?.upstream !== upstream) this.end();
    this.#pool ??= new Pool(upstream);
    return this.#pool;
  }

  /** Where the next request may be another user's, a login lasts only through its handshake. */
  answered(request: HTTPRequest, status: number | undefined): void {
    if (status !== 401 && carriesMany(request)) this.end();
  }

  end(): void {
    this.#pool?.close();
    this.#pool = undefined;
  }
}

/** A proxy in front may send many users' requests over one connection. */
function carriesMany(request: HTTPRequest): boolean {
  return isFromTrustedProxy(request) || request.FindHeader('via') !== undefined;
}
