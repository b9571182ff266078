import { BlockList, isIP } from 'node:net';
import { rule } from '../../utils/options.ts';

/** The address of whoever connects through a Unix socket. */
export const UNIX_PEER = 'unix';

const REMEMBERED = 1024;

export const TRUSTED_ADDRESS = rule('an IP address, a CIDR range or "unix"', (value) => {
  if (typeof value !== 'string') return false;
  const [, address = '', bits = '0'] = /^([^/]+)(?:\/(\d+))?$/.exec(value) ?? [];
  const version = isIP(address);
  return value === UNIX_PEER || (version !== 0 && Number(bits) <= (version === 4 ? 32 : 128));
});

/** A test for whether an address is among `entries`. */
export function trustList(entries: readonly string[] = []): (address: string) => boolean {
  if (entries.length === 0) return () => false;
  const list = new BlockList();
  for (const entry of entries.filter((each) => each !== UNIX_PEER)) {
    const [address = '', bits] = entry.split('/');
    if (bits === undefined) list.addAddress(address, familyOf(address));
    else list.addSubnet(address, Number(bits), familyOf(address));
  }
  // A check is slow, and each request that is logged makes several of its proxy's address.
  const trusted = new Set<string>(entries.filter((each) => each === UNIX_PEER));
  return (address) => {
    if (trusted.has(address)) return true;
    if (address === UNIX_PEER || !list.check(address, familyOf(address))) return false;
    if (trusted.size < REMEMBERED) trusted.add(address);
    return true;
  };
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return address.includes(':') ? 'ipv6' : 'ipv4';
}
