import { parseArgs } from 'node:util';
import { reasonOf } from '../client/failures.ts';
import type { ClientRequestOptions } from '../client/options.ts';
import { URLENCODED } from '../client/request/forms.ts';
import { BehttpError, describe } from '../utils/errors.ts';
import { contentOf, headerOf, withScheme } from './curl-flags.ts';

export const GET_HELP = `Usage: behttp get [options] URL

Fetches URL, following redirects, and prints the reply's body.

  -o, --output FILE     Save the body as FILE, which is replaced only by a whole 2xx reply
  -X, --request METHOD  Use this method. The default is GET, or POST with -d
  -H, --header LINE     Send "Name: value". "Name:" drops a default header. Repeatable
  -d, --data DATA       Send DATA as a form; @FILE or @- sends a file or standard input as it is
  -u, --user USER:PASS  Use Basic authentication
  -i, --include         Print the status line and headers first
  -h, --help            Show this text

Proxies come from HTTP_PROXY, HTTPS_PROXY and NO_PROXY.
The exit code is 22 if the server answers with a 4xx or 5xx.
`;

const FLAGS = {
  output: { type: 'string', short: 'o' },
  request: { type: 'string', short: 'X' },
  header: { type: 'string', short: 'H', multiple: true },
  data: { type: 'string', short: 'd', multiple: true },
  user: { type: 'string', short: 'u' },
  include: { type: 'boolean', short: 'i' },
  help: { type: 'boolean', short: 'h' },
} as const;

export interface GetCommand {
  method: string;
  url: string;
  options: ClientRequestOptions;
  output: string | undefined;
  include: boolean;
}

/** Undefined if help is asked for. */
export async function readGetCommand(argv: string[]): Promise<GetCommand | undefined> {
  const { values, positionals } = parse(argv);
  if (values.help) return undefined;
  const [url, extra] = positionals;
  if (url === undefined) throw mistake('Give a URL');
  if (extra !== undefined) throw mistake(`Give one URL only, not also ${describe(extra)}`);
  if (values.output === '') throw mistake('-o needs a file name');

  const headers = (values.header ?? []).map(headerOf);
  const body = values.data && (await bodyOf(values.data));
  if (body && !headers.some(([name]) => name.toLowerCase() === 'content-type')) {
    headers.push(['Content-Type', URLENCODED]);
  }
  const credentials = values.user === undefined ? undefined : credentialsOf(values.user);
  return {
    method: values.request ?? (body ? 'POST' : 'GET'),
    url: withScheme(url),
    options: { headers, body, credentials },
    output: values.output === '-' ? undefined : values.output,
    include: values.include ?? false,
  };
}

function parse(args: string[]) {
  try {
    return parseArgs({ args, options: FLAGS, allowPositionals: true });
  } catch (error) {
    throw mistake(reasonOf(error).replace(/\. To specify a positional.*/, ''));
  }
}

function credentialsOf(text: string): { user: string; pass: string } {
  const colon = text.indexOf(':');
  if (colon === -1) throw mistake('-u takes USER:PASS, with a colon');
  return { user: text.slice(0, colon), pass: text.slice(colon + 1) };
}

async function bodyOf(items: string[]): Promise<Blob> {
  const parts: (string | Blob)[] = [];
  for (const item of items) {
    if (parts.length > 0) parts.push('&');
    parts.push(item.startsWith('@') ? await contentOf(item.slice(1)) : item);
  }
  return new Blob(parts);
}

function mistake(problem: string): BehttpError {
  return new BehttpError('BEHTTP_INVALID_ARGUMENT', `${problem}. See "behttp get --help".`);
}
