import { describe } from '../../utils/errors.ts';
import { malformed, unsupported } from '../faults.ts';
import { listMembers, TOKEN } from '../fields.ts';
import type { RequestHead } from '../message.ts';
import {
  controlsIn,
  declaredLength,
  type MessageHead,
  settlePersistence,
  versionAt,
} from './head.ts';
import { MessageParser } from './parser.ts';

const REQUEST_LINE = new RegExp(`${TOKEN} [!"$-~\\x80-\\xff]+ HTTP/\\d\\.\\d\\r\\n`, 'y');
const AUTHORITY = /^(?:\[[\da-fA-F:.]+\]|[\w.~%!$&'()*+;=-]*)(?::\d{0,5})?$/;
const ABSOLUTE_FORM = /^[a-z][a-z\d+.-]*:\/\/([^/?]+)(.*)$/is;
const SLASH = 0x2f;

/** The latest that was found valid. Most requests name the host that the one before did. */
let knownAuthority = '';

export interface Http1RequestHead extends RequestHead, MessageHead {
  readonly version: MessageHead['version'];
}

export class RequestParser extends MessageParser<Http1RequestHead> {
  protected parseStartLine(line: string, start: number, end: number): Http1RequestHead {
    REQUEST_LINE.lastIndex = start;
    if (!REQUEST_LINE.test(line)) {
      throw malformed('The request line must be a method, a target and HTTP/1.1, ended by CRLF.');
    }
    const method = methodAt(line, start);
    const target = line.slice(start + method.length + 1, end - ' HTTP/1.1\r\n'.length);
    return {
      version: versionAt(line, end - '1.1\r\n'.length),
      fields: [],
      bodyLength: 0,
      keepAlive: true,
      upgrade: false,
      method,
      target,
      resource: target,
      authority: undefined,
      expectsContinue: false,
    };
  }

  protected completeHead(head: Http1RequestHead): void {
    const controls = controlsIn(head.fields);
    const { host, expect } = controls;
    if (host !== undefined) head.authority = checkAuthority(host);
    else if (head.version === '1.1') throw malformed('An HTTP/1.1 request needs a Host header.');
    if (head.target.charCodeAt(0) !== SLASH || head.method === 'CONNECT') settleTarget(head);
    head.bodyLength = declaredLength(head, controls) ?? 0;
    settlePersistence(head, controls);
    // RFC 9110 §10.1.1: an HTTP/1.0 client cannot mean it.
    if (expect !== undefined && head.version === '1.1') settleExpectation(head, expect);
  }
}

/** A literal is compared by identity, where a slice would be compared letter by letter each time. */
function methodAt(line: string, start: number): string {
  return line.startsWith('GET ', start) ? 'GET' : line.slice(start, line.indexOf(' ', start));
}

function settleTarget(head: Http1RequestHead): void {
  const { method, target } = head;
  if (method === 'OPTIONS' && target === '*') return;
  if (method === 'CONNECT') {
    if (!/.:\d+$/.test(target)) throw malformed('The target of CONNECT must be host:port.');
    head.authority = checkAuthority(target);
    head.resource = '';
    return;
  }
  const [, authority, rest = ''] = ABSOLUTE_FORM.exec(target) ?? [];
  if (authority === undefined || authority.startsWith(':')) {
    throw malformed(`The target must be a path or an absolute URL, not ${describe(target)}.`);
  }
  head.authority = checkAuthority(authority);
  head.resource = rest.startsWith('/') ? rest : `/${rest}`;
}

export function settleExpectation(head: RequestHead, expect: string): void {
  const expectations = listMembers(expect);
  const unknown = expectations.find((each) => each !== '100-continue');
  if (unknown) throw unsupported(417, `The expectation ${describe(unknown)} is not supported.`);
  head.expectsContinue = expectations.length > 0 && head.bodyLength !== 0;
}

export function checkAuthority(authority: string): string {
  if (authority === knownAuthority) return knownAuthority;
  if (AUTHORITY.test(authority)) {
    knownAuthority = authority;
    return authority;
  }
  if (authority.includes(',')) throw malformed('The request has more than one Host.');
  throw malformed(`${describe(authority)} is not a host with an optional port.`);
}
