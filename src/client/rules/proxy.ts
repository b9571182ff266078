import { BlockList, isIP } from 'node:net';
import { BehttpError } from '../../utils/errors.ts';
import { type Address, addressOf, bareHost, quote } from '../address.ts';

/** `subject` says where the text came from. As with curl, a bare `host:port` means http. */
export function proxyAt(url: string | URL, subject: string): Address {
  const text = String(url).trim();
  try {
    return addressOf(text.includes('://') ? text : `http://${text}`);
  } catch {
    throw new BehttpError(
      'BEHTTP_INVALID_URL',
      `${subject} must be a proxy's http(s) URL, such as http://proxy:3128, not ${quote(url)}.`,
    );
  }
}

/** The proxies that HTTP_PROXY, HTTPS_PROXY and NO_PROXY name when it is made. */
export class ProxyEnvironment {
  readonly #http: string | undefined;
  readonly #https: string | undefined;
  readonly #exceptions: ((address: Address) => boolean)[];

  constructor(env: NodeJS.ProcessEnv) {
    // Under CGI, HTTP_PROXY is a request's Proxy header, which anyone can send.
    this.#http = env.http_proxy || (env.REQUEST_METHOD ? undefined : env.HTTP_PROXY);
    this.#https = env.https_proxy || env.HTTPS_PROXY;
    const entries = (env.no_proxy || env.NO_PROXY || '').toLowerCase().split(/[\s,]+/);
    this.#exceptions = entries.filter(Boolean).map(exception);
  }

  proxyFor(address: Address): Address | undefined {
    const url = address.secure ? this.#https : this.#http;
    if (!url || this.#exceptions.some((covers) => covers(address))) return undefined;
    return proxyAt(url, address.secure ? 'HTTPS_PROXY' : 'HTTP_PROXY');
  }
}

/** One NO_PROXY entry: `*`, a domain with its subdomains, an address or a subnet. */
function exception(entry: string): (address: Address) => boolean {
  if (entry === '*') return () => true;
  if (entry.includes('/')) return subnet(entry);
  const [, name = entry, port] = isIP(entry) ? [] : (/^(.*):(\d+)$/.exec(entry) ?? []);
  const domain = bareHost(name).replace(/^\*?\./, '');
  return (address) =>
    (port === undefined || Number(port) === address.port) &&
    (address.host === domain || (!isIP(address.host) && address.host.endsWith(`.${domain}`)));
}

function subnet(entry: string): (address: Address) => boolean {
  const [, network = '', bits] = /^(.*)\/(\d+)$/.exec(entry) ?? [];
  const version = isIP(network);
  if (version === 0 || Number(bits) > (version === 4 ? 32 : 128)) return () => false;
  const family = version === 4 ? 'ipv4' : 'ipv6';
  const list = new BlockList();
  list.addSubnet(network, Number(bits), family);
  return ({ host }) => isIP(host) === version && list.check(host, family);
}
