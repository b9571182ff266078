// The PROXY protocol, with which a TCP balancer passes on the client's address.
import { isIP, SocketAddress } from 'node:net';
import { malformed } from './faults.ts';

export interface ProxyHeader {
  /** The header's size. What follows it belongs to the client. */
  length: number;
  /** Absent where the balancer speaks for itself, as in a health check. */
  client?: { remoteAddress: string; remotePort: number };
}

const V1 = Buffer.from('PROXY ');
const V1_MAX_BYTES = 107;
const V1_LINE = /^PROXY (?:UNKNOWN[^\r\n]*|TCP([46]) (\S+) (\S+) (\d{1,5}) (\d{1,5}))\r\n$/;
const V2 = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
const V2_FIXED_BYTES = 16;
const V2_LOCAL = 0x20;
const V2_PROXY = 0x21;
/** The size of the addresses, by the byte that gives family and transport. No other is defined. */
const V2_BLOCK_BYTES = new Map([
  [0x00, 0],
  [0x11, 12],
  [0x12, 12],
  [0x21, 36],
  [0x22, 36],
  [0x31, 216],
  [0x32, 216],
]);
/** The size of one address for TCP over IPv4, and over IPv6. The others name no client of ours. */
const V2_ADDRESS_BYTES = new Map([
  [0x11, 4],
  [0x21, 16],
]);

/** Parses the header at the start of `bytes`, or returns null if it needs more of them. */
export function parseProxyHeader(bytes: Buffer): ProxyHeader | null {
  if (couldBegin(bytes, V1)) return parseText(bytes.subarray(0, V1_MAX_BYTES));
  if (couldBegin(bytes, V2)) return parseBinary(bytes);
  throw malformed('The connection does not begin with a PROXY header (proxyProtocol).');
}

function couldBegin(bytes: Buffer, signature: Buffer): boolean {
  const length = Math.min(bytes.length, signature.length);
  return bytes.compare(signature, 0, length, 0, length) === 0;
}

function parseText(bytes: Buffer): ProxyHeader | null {
  const length = bytes.indexOf('\n') + 1;
  if (length === 0 && bytes.length < V1_MAX_BYTES) return null;
  const match = V1_LINE.exec(bytes.toString('latin1', 0, length));
  if (!match) throw invalid();
  const [, family, remoteAddress = '', localAddress = '', remotePort, localPort] = match;
  if (family === undefined) return { length };
  const addressesFit = [remoteAddress, localAddress].every((each) => isIP(each) === Number(family));
  if (!addressesFit || Math.max(Number(remotePort), Number(localPort)) > 65_535) throw invalid();
  return { length, client: { remoteAddress, remotePort: Number(remotePort) } };
}

function parseBinary(bytes: Buffer): ProxyHeader | null {
  if (bytes.length < V2_FIXED_BYTES) return null;
  const command = bytes.readUInt8(12);
  if (command !== V2_LOCAL && command !== V2_PROXY) throw invalid();
  const length = V2_FIXED_BYTES + bytes.readUInt16BE(14);
  if (bytes.length < length) return null;
  if (command === V2_LOCAL) return { length };
  const family = bytes.readUInt8(13);
  const block = V2_BLOCK_BYTES.get(family);
  if (block === undefined || V2_FIXED_BYTES + block > length) throw invalid();
  const size = V2_ADDRESS_BYTES.get(family);
  if (size === undefined) return { length };
  const ports = V2_FIXED_BYTES + size * 2;
  const remoteAddress = formatAddress(bytes.subarray(V2_FIXED_BYTES, V2_FIXED_BYTES + size));
  return { length, client: { remoteAddress, remotePort: bytes.readUInt16BE(ports) } };
}

function formatAddress(bytes: Buffer): string {
  if (bytes.length === 4) return bytes.join('.');
  const address = bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:');
  return new SocketAddress({ address, family: 'ipv6' }).address;
}

function invalid(): Error {
  return malformed('The PROXY header is malformed.');
}
