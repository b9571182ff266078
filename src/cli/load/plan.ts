import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { bareHost, credentialsIn, parseURL } from '../../client/address.ts';
import { BehttpError, describe, toError } from '../../utils/errors.ts';
import { CRLF, fieldLine, requestLine } from '../../wire/http1/serialize.ts';
import { contentOf, headerOf, withScheme } from '../curl-flags.ts';

export const LOAD_HELP = `Usage: behttp load [options] URL

Sends requests for a while, then reports throughput, latency and outcomes.
Aim it only at servers that are yours to load.

  -c, --connections N     Connections to keep open (default 64)
      --duration SECONDS  How long to send (default 10)
      --pipelining N      Unanswered requests per connection (default 1)
      --rate N            Send N requests a second in all, however slow the replies.
                          Latency then counts from when each request was due.
  -X, --method METHOD     Default GET, or POST with a body
  -H, --header LINE       "Name: value". Can be repeated
  -d, --body TEXT         The body, or @FILE for a file's bytes
      --timeout SECONDS   How long a reply may take (default 10)
      --workers N         Threads that send (default: half of the cores)
  -k, --insecure          Do not check the server's certificate
      --json              Print the report as JSON
  -h, --help              Show this text

The exit code is 1 if no reply came at all.
`;

const FLAGS = {
  connections: { type: 'string', short: 'c', default: '64' },
  duration: { type: 'string', default: '10' },
  pipelining: { type: 'string', default: '1' },
  rate: { type: 'string' },
  method: { type: 'string', short: 'X' },
  header: { type: 'string', short: 'H', multiple: true },
  body: { type: 'string', short: 'd' },
  timeout: { type: 'string', default: '10' },
  workers: { type: 'string' },
  insecure: { type: 'boolean', short: 'k', default: false },
  json: { type: 'boolean', default: false },
  help: { type: 'boolean', short: 'h' },
} as const;

const LONGEST_SECONDS = 1_000_000;

/** What to send, where and how hard. Times are milliseconds. */
export interface Plan {
  url: string;
  host: string;
  port: number;
  secure: boolean;
  insecure: boolean;
  method: string;
  /** One whole request. */
  request: Uint8Array;
  connections: number;
  pipelining: number;
  duration: number;
  timeout: number;
  /** Requests a second. Without it, each reply is followed by the next request. */
  rate: number | undefined;
  workers: number;
  json: boolean;
}

/** Undefined if help is asked for. */
export async function readPlan(args: string[]): Promise<Plan | undefined> {
  const { values, positionals } = parse(args);
  if (values.help) return undefined;
  if (positionals.length !== 1) throw mistake('Give one URL');
  const url = parseURL(withScheme(positionals[0] as string));
  if (!/^https?:$/.test(url.protocol)) throw mistake('The URL must be http or https');
  const secure = url.protocol === 'https:';
  const body = await bodyOf(values.body);
  const method = values.method ?? (body ? 'POST' : 'GET');
  const connections = count('connections', values.connections);
  const workers = count('workers', values.workers ?? String(Math.ceil(availableParallelism() / 2)));
  return {
    url: url.origin + url.pathname + url.search,
    host: bareHost(url.hostname),
    port: Number(url.port) || (secure ? 443 : 80),
    secure,
    insecure: values.insecure,
    method,
    request: serialise(method, url, values.header ?? [], body),
    connections,
    pipelining: count('pipelining', values.pipelining),
    duration: amount('duration', values.duration, LONGEST_SECONDS) * 1000,
    timeout: amount('timeout', values.timeout, LONGEST_SECONDS) * 1000,
    rate: values.rate === undefined ? undefined : amount('rate', values.rate, 1e7),
    workers: Math.min(workers, connections),
    json: values.json,
  };
}

function parse(
  args: string[],
): ReturnType<typeof parseArgs<{ options: typeof FLAGS; allowPositionals: true }>> {
  try {
    return parseArgs({ args, options: FLAGS, allowPositionals: true });
  } catch (error) {
    throw mistake(toError(error).message.replace(/\.?(?:\n|\. To specify).*|\.$/s, ''));
  }
}

async function bodyOf(given: string | undefined): Promise<Buffer | undefined> {
  if (given === undefined) return undefined;
  if (!given.startsWith('@')) return Buffer.from(given);
  return contentOf(given.slice(1));
}

function serialise(method: string, url: URL, lines: string[], body: Buffer | undefined): Buffer {
  const given = lines.map(headerOf);
  if (given.some(([name]) => /^(?:content-length|transfer-encoding)$/i.test(name))) {
    throw mistake('The body is framed for you. Leave out Content-Length and Transfer-Encoding');
  }
  const login = credentialsIn(url);
  const defaults = Object.entries({
    Host: url.host,
    Authorization:
      login && `Basic ${Buffer.from(`${login.user}:${login.pass}`).toString('base64')}`,
    'Content-Length': body?.length ?? (/^P(?:OST|UT|ATCH)$/.test(method) ? 0 : undefined),
  }).filter(([name]) => !given.some(([other]) => other.toLowerCase() === name.toLowerCase()));
  const fields = [...defaults, ...given].map(([name, value]) =>
    fieldLine(name, value ?? undefined),
  );
  const head = requestLine(method, url.pathname + url.search) + fields.join('') + CRLF;
  return Buffer.concat([Buffer.from(head, 'latin1'), ...(body ? [body] : [])]);
}

function amount(flag: string, text: string, most: number): number {
  const value = /^(?:\d+\.?\d*|\.\d+)$/.test(text) ? Number(text) : 0;
  if (value > 0 && value <= most) return value;
  throw mistake(`--${flag} takes a number above 0 and up to ${most}, not ${describe(text)}`);
}

function count(flag: string, text: string): number {
  if (/^[1-9]\d{0,5}$/.test(text)) return Number(text);
  throw mistake(`--${flag} takes a whole number from 1 to 999999, not ${describe(text)}`);
}

function mistake(problem: string): Error {
  return new BehttpError('BEHTTP_INVALID_ARGUMENT', `${problem}. See "behttp load --help".`);
}
