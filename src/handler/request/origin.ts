import { isIP } from 'node:net';
import { headerParameter } from '../../utils/text.ts';
import { findField, listMembers } from '../../wire/fields.ts';
import type { RequestHead } from '../../wire/message.ts';
import type { Peer, Server } from '../server.ts';

/** Who asked, and for which site. */
export interface Origin {
  remoteHost: string;
  scheme: 'http' | 'https';
  /** Host and port, as they were sent. */
  authority: string;
  host: string;
  port: number;
}

/** What one proxy says of the request that it received. */
interface Hop {
  client?: string | undefined;
  scheme?: string | undefined;
  authority?: string | undefined;
}

const AUTHORITY = /^(\[[\da-f:.]+\]|[^\s:/@?#\\]*)(?::(\d*))?$/i;

/** Starts from the connection, and follows forwarded headers for as long as it trusts the sender. */
export function findOrigin(head: RequestHead, peer: Peer, server: Pick<Server, 'trusts'>): Origin {
  let remoteHost = peer.remoteAddress;
  let secure = peer.secure;
  let authority = head.authority ?? '';
  for (const hop of server.trusts(remoteHost) ? hopsOf(head) : []) {
    if (hop.scheme) secure = hop.scheme === 'https';
    if (hop.authority && AUTHORITY.test(hop.authority)) authority = hop.authority;
    const client = addressIn(hop.client ?? '');
    if (client === undefined) break;
    remoteHost = client;
    if (!server.trusts(client)) break;
  }
  const [, host = '', port] = AUTHORITY.exec(authority) ?? [];
  return {
    remoteHost,
    scheme: secure ? 'https' : 'http',
    authority,
    host: host.toLowerCase(),
    port: port ? Number(port) : secure ? 443 : 80,
  };
}

/**
 * The nearest proxy first. The two header families are never mixed: a proxy that writes one
 * passes the other on as the client sent it.
 */
function hopsOf({ fields }: RequestHead): Hop[] {
  // Quotes protect no comma: an open one from the client would swallow what the proxy appended.
  const list = (name: string): string[] => listMembers(findField(fields, name)).reverse();
  const [client, ...earlier] = list('x-forwarded-for');
  const [scheme] = list('x-forwarded-proto');
  const [authority] = list('x-forwarded-host');
  if (client || scheme) {
    return [{ client, scheme, authority }, ...earlier.map((each) => ({ client: each }))];
  }
  return list('forwarded').map((element) => ({
    client: headerParameter(`;${element}`, 'for'),
    scheme: headerParameter(`;${element}`, 'proto'),
    authority: headerParameter(`;${element}`, 'host'),
  }));
}

function addressIn(node: string): string | undefined {
  const address = isIP(node) ? node : node.replace(/:[^:\]]*$/, '').replace(/^\[|\]$/g, '');
  return isIP(address) ? plainAddress(address) : undefined;
}

/** A dual-stack socket reports an IPv4 client as `::ffff:a.b.c.d`. */
export function plainAddress(address: string): string {
  return address.startsWith('::ffff:') && address.includes('.') ? address.slice(7) : address;
}
