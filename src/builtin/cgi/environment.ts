// The request as a program sees it: the meta-variables of RFC 3875 §4.1.

import { isUtf8 } from 'node:buffer';
import { cleanPath, searchOf, sentPath } from '../../handler/request/path.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { http_to_cgi_header } from '../../utils/strings.ts';
import { fieldRecord } from '../../wire/fields.ts';
import { endToEnd, isFromTrustedProxy, OVERRIDES_PATH } from '../gateway.ts';
import type { Script } from './scripts.ts';

/** A variable that is undefined is not set. */
export type Environment = Record<string, string | undefined>;

/** With an underscore, `X_User` would pose as the `X-User` that a proxy in front vouches for. */
const UNAMBIGUOUS = /^[a-z\d-]+$/;
/** HTTP_PROXY would send the program's own requests wherever the client likes. */
const WITHHELD = ['proxy', 'content-length', 'content-type', 'expect'];

export function environmentOf(request: HTTPRequest, script: Script, length?: number): Environment {
  const { user, remoteHost, peer } = request;
  const { resource, bodyLength, authority } = request.exchange.head;
  const hasLength = bodyLength > 0 || request.FindHeader('content-length') !== undefined;
  const type = request.FindHeader('content-type');
  return {
    ...headerVariables(request),
    AUTH_TYPE: user === undefined ? undefined : 'Basic',
    CONTENT_LENGTH: (length ?? (hasLength ? bodyLength : undefined))?.toString(),
    CONTENT_TYPE: type && asSent(type),
    GATEWAY_INTERFACE: 'CGI/1.1',
    // The one that handlers were chosen by. An absolute target overrules Host, and HTTP/2 has none.
    HTTP_HOST: authority,
    PATH_INFO: script.pathInfo,
    PATH_TRANSLATED: script.pathTranslated,
    QUERY_STRING: searchOf(request).slice(1),
    REMOTE_ADDR: remoteHost,
    REMOTE_HOST: remoteHost,
    REMOTE_USER: user,
    REQUEST_METHOD: request.method,
    SCRIPT_NAME: script.name,
    SERVER_NAME: request.host || 'localhost',
    SERVER_PORT: String((request.host ? request.port : peer.localPort) || request.port),
    SERVER_PROTOCOL: `HTTP/${request.version}`,
    SERVER_SOFTWARE: 'behttp',
    // The rest is not in the RFC, but programs that grew up under Apache rely on it.
    HTTPS: request.scheme === 'https' ? 'on' : undefined,
    PATH: process.env.PATH,
    REMOTE_PORT: remoteHost === peer.remoteAddress ? String(peer.remotePort) : undefined,
    REQUEST_SCHEME: request.scheme,
    REQUEST_URI: sentPath(resource, cleanPath(resource)) + searchOf(request),
    SCRIPT_FILENAME: script.file,
  };
}

function headerVariables(request: HTTPRequest): Environment {
  const { rawHeaders, user } = request;
  const variables: Environment = {};
  for (const [name, value] of Object.entries(fieldRecord(endToEnd(rawHeaders).flat()))) {
    // A password that the server has checked is none of the program's business.
    const isSpent = name === 'authorization' && user !== undefined;
    if (isSpent || WITHHELD.includes(name) || !UNAMBIGUOUS.test(name)) continue;
    if (OVERRIDES_PATH.test(name) && !isFromTrustedProxy(request)) continue;
    variables[`HTTP_${http_to_cgi_header(name)}`] = asSent(value);
  }
  return variables;
}

/** Node writes variables as UTF-8, so bytes that are UTF-8 already must not be encoded twice. */
function asSent(latin1: string): string {
  const bytes = Buffer.from(latin1, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : latin1;
}
