// The command line of `behttp [dir]` and `behttp run MODULE`.
import { availableParallelism } from 'node:os';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { isActivated } from '../listener/accept/activation.ts';
import { TRUSTED_ADDRESS } from '../listener/common/trust.ts';
import type { ListenerOptions } from '../listener/settings.ts';
import { BehttpError, describe } from '../utils/errors.ts';

export const HELP = `Usage: behttp [DIR] [options]        Serve a folder (default: the current one)
       behttp run MODULE [options]   Run a program that calls listen(), or serve a module's
                                     default export: a handler, a fetch app or a Node app
       behttp get URL                Make a request (see behttp get --help)
       behttp load URL               Measure a server (see behttp load --help)

For a folder
  --listing               List folders that have no index.html
  --spa                   Answer pages that do not exist with index.html
  --writable              Allow PUT and DELETE

For a module
  --watch                 Reload when its code changes
  -- ARGUMENTS            Its own command line

Address (a program that calls listen() has its own defaults)
  -p, --port N            Default 8080; 0 takes a free one
  --host ADDRESS          Default 127.0.0.1; 0.0.0.0 or :: lets other machines in
  --socket PATH           Listen on a Unix socket instead
  --cert FILE --key FILE  Serve HTTPS with this PEM certificate and key
  --http2, --no-http2     Serve HTTP/2 beside HTTP/1.1. Default: only for a folder over HTTPS

Access
  --htpasswd FILE         Admit only the users in this file
  --cors                  Let pages of any origin read the replies
  --trust-proxy LIST      Believe forwarded headers from these addresses or CIDR ranges
  --proxy-protocol        Require the PROXY protocol on each connection

Running
  --workers N|auto        Default: auto, which is one per core; 1 for a program that calls listen()
  --affinity              Send all connections from one address to the same worker
  --acceptance-count N    The most open connections. Default 10000
  --worker-memory SIZE    Replace a worker that uses more, such as 512M or 2G
  --quit-notice SECONDS   Go on serving for this long after a signal to quit
  -q, --quiet             Leave out the access log
  -h, --help
  -v, --version

SIGHUP reloads code and certificates. SIGINT and SIGTERM let requests finish, then quit.
`;

const SWITCH = { type: 'boolean' } as const;
const VALUE = { type: 'string' } as const;
const FLAGS = {
  listing: SWITCH,
  spa: SWITCH,
  writable: SWITCH,
  watch: SWITCH,
  port: { ...VALUE, short: 'p' },
  host: VALUE,
  socket: VALUE,
  cert: VALUE,
  key: VALUE,
  http2: SWITCH,
  'no-http2': SWITCH,
  htpasswd: VALUE,
  cors: SWITCH,
  'trust-proxy': { ...VALUE, multiple: true },
  'proxy-protocol': SWITCH,
  workers: VALUE,
  affinity: SWITCH,
  'acceptance-count': VALUE,
  'worker-memory': VALUE,
  'quit-notice': VALUE,
  quiet: { ...SWITCH, short: 'q' },
  help: { ...SWITCH, short: 'h' },
  version: { ...SWITCH, short: 'v' },
} as const;

export type Flags = ReturnType<typeof parseArgs<{ options: typeof FLAGS }>>['values'];

export interface ServeCommand {
  kind: 'folder' | 'module';
  target: string;
  /** What follows `--`, for a module. */
  args: string[];
  flags: Flags;
  listener: ListenerOptions;
  notice: number;
}

export function readServeCommand(argv: string[]): ServeCommand | 'help' | 'version' {
  checkSpelling(argv);
  const {
    values: flags,
    positionals,
    tokens,
  } = parseArgs({
    args: argv,
    options: FLAGS,
    allowPositionals: true,
    tokens: true,
  });
  if (flags.help) return 'help';
  if (flags.version) return 'version';
  const kind = positionals[0] === 'run' ? 'module' : 'folder';
  const [target, ...args] = positionals.slice(kind === 'module' ? 1 : 0);
  const end = tokens.find((token) => token.kind === 'option-terminator')?.index ?? argv.length;
  if (args.length > 0 && (kind === 'folder' || args.length >= argv.length - end)) {
    const remedy = kind === 'module' ? '. Its own arguments go after --' : '';
    throw mistake(`Name one ${kind}, not also ${describe(args[0])}${remedy}`);
  }
  if (target === '' || (target === undefined && kind === 'module')) {
    throw mistake(`Name the ${kind} to serve`);
  }
  checkCombination(kind, flags);
  if (kind === 'module') resolvePaths(flags);
  const notice = seconds(flags['quit-notice'] ?? '0') * 1000;
  return {
    kind,
    target: kind === 'module' ? resolve(target as string) : (target ?? '.'),
    args,
    flags,
    listener: toOptions(kind, flags),
    notice: Math.round(notice),
  };
}

/** parseArgs would find these too, but its messages run to several lines. */
function checkSpelling(args: string[]): void {
  for (const token of parseArgs({ args, options: FLAGS, strict: false, tokens: true }).tokens) {
    if (token.kind !== 'option') continue;
    const { name, rawName, value, inlineValue } = token;
    if (!Object.hasOwn(FLAGS, name)) throw mistake(`There is no flag ${rawName}`);
    if (FLAGS[name as keyof typeof FLAGS].type === 'boolean') {
      if (value !== undefined) throw mistake(`${rawName} takes no value`);
    } else if (!value || (!inlineValue && value.startsWith('-'))) {
      throw mistake(`${rawName} needs a value${value ? `, not ${describe(value)}` : ''}`);
    }
  }
}

function checkCombination(kind: ServeCommand['kind'], flags: Flags): void {
  const foreign = kind === 'module' ? ['listing', 'spa', 'writable'] : ['watch'];
  const misplaced = foreign.find((name) => name in flags);
  if (misplaced) throw mistake(`--${misplaced} does not apply to a ${kind}`);
  if (!flags.cert !== !flags.key) throw mistake('--cert and --key go together');
  if (flags.http2 && flags['no-http2']) throw mistake('Give --http2 or --no-http2, not both');
  if (flags.socket && (flags.port || flags.host)) {
    throw mistake('--socket takes the place of --host and --port');
  }
  if (flags.socket && flags.affinity)
    throw mistake('--affinity needs addresses, and --socket has none');
  const threaded = ['watch', 'worker-memory'].find((name) => name in flags);
  if (threaded && Number(flags.workers) === 0) throw mistake(`--${threaded} needs workers, not 0`);
}

/** A program may change the current folder. */
function resolvePaths(flags: Flags): void {
  for (const name of ['socket', 'cert', 'key', 'htpasswd'] as const) {
    const path = flags[name];
    // `cert` and `key` also take PEM itself, and a socket may have a name that is no path.
    if (path && !/^\\\\|-----BEGIN/.test(path)) flags[name] = resolve(path);
  }
}

function toOptions(kind: ServeCommand['kind'], flags: Flags): ListenerOptions {
  const { socket, cert, key, host = '127.0.0.1' } = flags;
  const port = whole(flags, 'port', 0, 65_535) ?? (isActivated() ? undefined : 8080);
  return {
    ...(socket ? { path: socket } : { host: host.replace(/^\[(.*)\]$/, '$1'), port }),
    workers: flags.workers === 'auto' ? availableParallelism() : whole(flags, 'workers', 0, 1024),
    affinity: flags.affinity,
    acceptanceCount: whole(flags, 'acceptance-count', 1, 100_000_000) ?? 10_000,
    workerMemory: flags['worker-memory'] ? memory(flags['worker-memory']) : undefined,
    tls: cert && key ? { cert, key } : undefined,
    http2: flags.http2 ?? (kind === 'folder' && Boolean(cert) && !flags['no-http2']),
    trustProxy: flags['trust-proxy']?.flatMap((list) => list.split(',')).map(trustedAddress),
    proxyProtocol: flags['proxy-protocol'],
  };
}

function whole(flags: Flags, name: keyof Flags, min: number, max: number): number | undefined {
  if (flags[name] === undefined) return undefined;
  const text = String(flags[name]);
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  const range = `from ${min} to ${max}${name === 'workers' ? ', or auto' : ''}`;
  throw mistake(`--${name} must be a whole number ${range}, not ${describe(text)}`);
}

function seconds(text: string): number {
  if (/^\d{1,6}(?:\.\d+)?$/.test(text)) return Number(text);
  throw mistake(`--quit-notice must be a number of seconds, not ${describe(text)}`);
}

function memory(text: string): number {
  const [, number, unit = ''] = /^(\d{1,13}(?:\.\d+)?) ?(?:([KMG])i?)?B?$/i.exec(text) ?? [];
  const bytes = Math.round(
    Number(number) * 1024 ** ['', 'K', 'M', 'G'].indexOf(unit.toUpperCase()),
  );
  if (bytes >= 16 * 1024 ** 2) return bytes;
  throw mistake(`--worker-memory must be 16M or more, such as 512M or 2G, not ${describe(text)}`);
}

function trustedAddress(text: string): string {
  if (TRUSTED_ADDRESS.accepts(text.trim())) return text.trim();
  throw mistake(`--trust-proxy takes ${TRUSTED_ADDRESS.expected}, not ${describe(text)}`);
}

function mistake(problem: string): BehttpError {
  return new BehttpError('BEHTTP_INVALID_ARGUMENT', `${problem}. See "behttp --help".`);
}
