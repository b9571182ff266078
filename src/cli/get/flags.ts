import { parseArgs } from 'node:util';
import { reasonOf } from '../../client/failures.ts';
import { BehttpError } from '../../utils/errors.ts';

export const GET_HELP = `Usage: behttp get [options] URL

Fetches URL, following redirects, and prints the reply's body. The flags are curl's.

The request
  -X, --request METHOD    The default is GET, POST with -d, --json or -F, and PUT with -T
  -I, --head              Send HEAD, and print the status line and headers
  -H, --header LINE       Send "Name: value". "Name:" drops a default header. Repeatable
  -A, --user-agent NAME   Send this User-Agent
  -u, --user USER:PASS    Use Basic authentication
  -d, --data DATA         Send DATA as a form; @FILE or @- sends a file or standard input as it is
      --data-binary DATA  The same as -d
      --data-raw DATA     As -d, but @ is only a character
      --json DATA         As -d, but sent and asked for as JSON
  -F, --form NAME=VALUE   Send a multipart form. VALUE is text, @FILE for an upload or <FILE for its
                          text, and may end in ;type=TYPE and ;filename=NAME. Repeatable
  -T, --upload-file FILE  PUT this file, or standard input for -. A URL that ends in / gets its name

The reply
  -o, --output FILE       Save the body as FILE, which is replaced only by a whole 2xx reply
  -O, --remote-name       As -o, with the last part of the URL's path as FILE
  -C, --continue-at -     Keep what a failed download got, and go on from there next time
      --compressed        With -o or -O, ask for compression and undo it. It is the default otherwise
  -i, --include           Print the status line and headers first
  -f, --fail              Do not print the body of a 4xx or 5xx
  -s, --silent            Show no progress and no errors
  -S, --show-error        With -s, still show errors

The connection
  -L, --location          Follow redirects, as is done anyway
      --max-redirs COUNT  Default 6, and -1 for no limit
  -m, --max-time SECONDS  Limit the whole transfer, in place of 30 seconds for each wait
      --retry COUNT       After a passing fault, try again if the request is safe to repeat
  -k, --insecure          Accept any certificate
      --cacert FILE       Trust only the certificates in FILE
  -h, --help              Show this text

Proxies come from HTTP_PROXY, HTTPS_PROXY and NO_PROXY.
The exit code is 22 if the server answers with a 4xx or 5xx.
`;

const FLAGS = {
  request: { type: 'string', short: 'X' },
  head: { type: 'boolean', short: 'I' },
  header: { type: 'string', short: 'H', multiple: true },
  'user-agent': { type: 'string', short: 'A' },
  user: { type: 'string', short: 'u' },
  data: { type: 'string', short: 'd', multiple: true },
  'data-binary': { type: 'string', multiple: true },
  'data-raw': { type: 'string', multiple: true },
  json: { type: 'string', multiple: true },
  form: { type: 'string', short: 'F', multiple: true },
  'upload-file': { type: 'string', short: 'T', multiple: true },
  output: { type: 'string', short: 'o' },
  'remote-name': { type: 'boolean', short: 'O' },
  'continue-at': { type: 'string', short: 'C' },
  compressed: { type: 'boolean' },
  include: { type: 'boolean', short: 'i' },
  fail: { type: 'boolean', short: 'f' },
  silent: { type: 'boolean', short: 's' },
  'show-error': { type: 'boolean', short: 'S' },
  location: { type: 'boolean', short: 'L' },
  'max-redirs': { type: 'string' },
  'max-time': { type: 'string', short: 'm' },
  retry: { type: 'string' },
  insecure: { type: 'boolean', short: 'k' },
  cacert: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
} as const;

export type Flags = ReturnType<typeof parseFlags>['values'];

export function parseFlags(args: string[]) {
  try {
    // As in curl, what follows a flag is its value even if it begins with a dash.
    const loose = parseArgs({ args, options: FLAGS, strict: false, tokens: true });
    const spelled = loose.tokens.map((token) => {
      if (token.kind !== 'option') return token.kind === 'positional' ? token.value : '--';
      return token.value === undefined ? token.rawName : `--${token.name}=${token.value}`;
    });
    return parseArgs({ args: spelled, options: FLAGS, allowPositionals: true, tokens: true });
  } catch (error) {
    throw mistake(reasonOf(error).replace(/\. To specify a positional.*/, ''));
  }
}

export function mistake(problem: string): BehttpError {
  return new BehttpError('BEHTTP_INVALID_ARGUMENT', `${problem}. See "behttp get --help".`);
}

/** The client's errors advise its options. Each has a flag here, or else the advice goes. */
const ADVICE: readonly [RegExp, string][] = [
  [/raise "maxRetry"/, 'raise --max-redirs'],
  [/Raise "timeout"/, 'Give -m SECONDS'],
  [/its signal allows/, '-m allows'],
  [/as "tls\.ca"/, 'as --cacert FILE'],
  [/Set decode: false/, 'Save it with -o FILE, and without --compressed,'],
  [/Check "proxyCredentials"/, "Check the USER:PASS@ in the proxy's URL"],
  [/Give the body as bytes, a Blob or a producer function/, 'Give -T a file'],
  [/ Set followRedirects: false[^.]*\.|, or set the option "base"| \(limits\.\w+\)/, ''],
];

export function inTermsOfFlags(message: string): string {
  return ADVICE.reduce((text, [option, flag]) => text.replace(option, flag), message);
}
