// What the flags of `behttp get` come to.
import { X509Certificate } from 'node:crypto';
import { basename } from 'node:path';
import { parseURL } from '../../client/address.ts';
import type { ClientRequestOptions, HTTPClientOptions } from '../../client/options.ts';
import { type Payload, PreparedBody } from '../../client/request/payload.ts';
import { describe } from '../../utils/errors.ts';
import { markedCharset } from '../../utils/text.ts';
import { LONGEST_DELAY } from '../../utils/turn.ts';
import { contentOf, headerOf, withScheme } from '../curl-flags.ts';
import { type DataItem, dataBody, formBody, uploadBody } from './body.ts';
import { type Flags, mistake, parseFlags } from './flags.ts';

export interface GetCommand {
  readonly method: string;
  readonly url: URL;
  readonly options: ClientRequestOptions;
  readonly tls: HTTPClientOptions['tls'];
  readonly output: string | undefined;
  readonly flags: Flags;
}

const DATA_FLAGS = ['data', 'data-binary', 'data-raw', 'json'];
/** curl's own. */
const FIRST_RETRY_DELAY = 1000;

/** Undefined if help is asked for. */
export async function readGetCommand(argv: string[]): Promise<GetCommand | undefined> {
  const { values: flags, positionals, tokens } = parseFlags(argv);
  if (flags.help) return undefined;
  const data = tokens.flatMap((token): DataItem[] =>
    token.kind === 'option' && DATA_FLAGS.includes(token.name)
      ? [
          {
            text: token.value ?? '',
            isLiteral: token.name === 'data-raw',
            isJSON: token.name === 'json',
          },
        ]
      : [],
  );
  const [upload, secondUpload] = flags['upload-file'] ?? [];
  if (secondUpload !== undefined) throw mistake('Give -T one file only');
  if ([data[0], flags.form, upload, flags.head].filter((each) => each !== undefined).length > 1) {
    throw mistake('Give only one of -d or --json, -F, -T and -I');
  }
  const url = urlOf(positionals, upload);
  const output = outputOf(flags, url);
  const limits = limitsOf(flags);
  const credentials = flags.user === undefined ? undefined : credentialsOf(flags.user);
  const ca = flags.cacert === undefined ? undefined : await certificatesIn(flags.cacert);
  let payload: Payload | undefined;
  if (upload !== undefined) payload = await uploadBody(upload);
  else if (flags.form) payload = await formBody(flags.form);
  else if (data.length > 0) payload = await dataBody(data);
  const usualMethod = flags.head
    ? 'HEAD'
    : !payload
      ? 'GET'
      : upload === undefined
        ? 'POST'
        : 'PUT';
  const options = {
    ...limits,
    headers: headersOf(flags, payload),
    body: payload && new PreparedBody(payload),
    credentials,
    decode: flags.compressed ?? (output === undefined && !flags.head),
  };
  const tls = { ca, rejectUnauthorized: !flags.insecure };
  return { method: flags.request ?? usualMethod, url, options, tls, output, flags };
}

function urlOf([given, extra]: string[], upload: string | undefined): URL {
  if (given === undefined) throw mistake('Give a URL');
  if (extra !== undefined) throw mistake(`Give one URL only, not also ${describe(extra)}`);
  const url = parseURL(withScheme(given));
  if (upload && upload !== '-' && url.pathname.endsWith('/'))
    url.pathname += encodeURIComponent(basename(upload));
  return url;
}

function outputOf(flags: Flags, url: URL): string | undefined {
  let { output } = flags;
  if (output === '') throw mistake('-o needs a file name');
  if (flags['remote-name']) {
    if (output !== undefined) throw mistake('Give only one of -o and -O');
    // It stays escaped, so that it cannot name another folder.
    const name = url.pathname.slice(url.pathname.lastIndexOf('/') + 1);
    if (name === '') throw mistake('-O finds no file name in this URL. Give one with -o');
    output = `./${name}`;
  }
  if (output === '-') output = undefined;
  const from = flags['continue-at'];
  if (from === undefined) return output;
  if (from !== '-') throw mistake('-C takes only "-": a draft shows where to go on');
  if (output === undefined) throw mistake('-C - needs a file: give -o or -O');
  const isPlainGet =
    ![...DATA_FLAGS, 'form', 'upload-file'].some((name) => name in flags) &&
    !flags.compressed &&
    !flags.header?.some((line) => /^range:/i.test(line));
  if (!isPlainGet) throw mistake('-C - cannot go with a body, --compressed or a Range header');
  return output;
}

function limitsOf(flags: Flags): ClientRequestOptions {
  const { retry = '0', 'max-redirs': redirects = '6', 'max-time': seconds } = flags;
  const limits = {
    retries: countOf('--retry', retry),
    retryDelay: FIRST_RETRY_DELAY,
    maxRetry: redirects === '-1' ? Number.MAX_SAFE_INTEGER : countOf('--max-redirs', redirects),
  };
  if (seconds === undefined) return limits;
  if (!/^(?:\d+\.?\d*|\.\d+)$/.test(seconds))
    throw mistake(`-m takes seconds, such as 2.5, not ${describe(seconds)}`);
  const total = Math.min(Math.ceil(Number(seconds) * 1000), LONGEST_DELAY);
  return {
    ...limits,
    timeout: Infinity,
    signal: total > 0 ? AbortSignal.timeout(total) : undefined,
  };
}

function countOf(flag: string, text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw mistake(`${flag} takes a whole number, not ${describe(text)}`);
}

function headersOf(flags: Flags, payload: Payload | undefined): [string, string | null][] {
  const own = (flags.header ?? []).map(headerOf);
  const implied = [
    ...(flags['user-agent'] === undefined ? [] : [headerOf(`User-Agent: ${flags['user-agent']}`)]),
    ...(flags.json ? [headerOf('Accept: application/json')] : []),
  ];
  const isOwn = (name: string) => own.some(([other]) => other.toLowerCase() === name.toLowerCase());
  const boundary = flags.form && /; boundary=.*/.exec(payload?.type ?? '')?.[0];
  for (const header of own) {
    // Without its boundary a multipart body cannot be read, whatever type it is given.
    if (boundary && header[1] && /^content-type$/i.test(header[0])) header[1] += boundary;
  }
  return [...implied.filter(([name]) => !isOwn(name)), ...own];
}

function credentialsOf(text: string): { user: string; pass: string } {
  const colon = text.indexOf(':');
  if (colon === -1) throw mistake('-u takes USER:PASS, with a colon');
  return { user: text.slice(0, colon), pass: text.slice(colon + 1) };
}

/** PEM as any editor saves it, or DER. Node would take anything else in silence, and trust nothing. */
async function certificatesIn(path: string): Promise<string[]> {
  const bytes = await contentOf(path);
  const text = new TextDecoder(markedCharset(bytes)).decode(bytes);
  const blocks = text.match(/-----BEGIN [A-Z\d ]*CERTIFICATE-----[^-]*-----END [A-Z\d ]*-----/g);
  const tidied = blocks?.map((block) => block.replace(/\s*[\r\n]\s*/g, '\n'));
  try {
    return (tidied ?? [bytes]).map((each) => new X509Certificate(each).toString());
  } catch {
    throw mistake(
      `--cacert needs certificates in PEM or DER, which ${describe(path)} does not hold`,
    );
  }
}
