import { createWriteStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { HTTPClient } from '../../client/client.ts';
import { download } from '../../client/documents/download.ts';
import { charsetOf } from '../../client/request/charset.ts';
import type { HTTPClientResponse } from '../../client/request/response.ts';
import { saveToStream, sinkFor } from '../../client/request/save.ts';
import type { TransferProgress } from '../../client/request/transfer.ts';
import { DataIO } from '../../utils/data-io.ts';
import { BehttpError, codeOf, ignore } from '../../utils/errors.ts';
import { fieldLines } from '../../wire/http1/serialize.ts';
import { type GetCommand, readGetCommand } from './command.ts';
import { type Flags, GET_HELP, inTermsOfFlags } from './flags.ts';
import { ProgressBar } from './progress.ts';

/** What `curl --fail` exits with. */
const HTTP_FAILURE = 22;
const INTERRUPTED = 130;

/** `behttp get`. Resolves to the exit code. */
export async function get(argv: string[]): Promise<number> {
  const command = await readGetCommand(argv).catch((error) => Promise.reject(withFlags(error)));
  if (command === undefined) {
    process.stdout.write(GET_HELP);
    return 0;
  }
  const { output, flags, tls } = command;
  // The bar would be drawn over a body that goes to the same terminal.
  const showsBar =
    !flags.silent && process.stderr.isTTY && (output !== undefined || !process.stdout.isTTY);
  const bar = showsBar ? new ProgressBar(process.stderr) : undefined;
  const onProgress = ({ bytes, total }: TransferProgress) => bar?.update(bytes, total);
  const client = new HTTPClient({ onProgress, tls });
  let isInterrupted = false;
  // Closing the client, unlike dying, lets a download remove its unfinished file.
  const interrupt = () => {
    isInterrupted = true;
    client.Close();
  };
  if (output) process.once('SIGINT', interrupt).once('SIGTERM', interrupt);
  try {
    return await run(client, command, bar);
  } catch (error) {
    if (isInterrupted) return INTERRUPTED;
    // A reader such as `head` has had enough.
    if (codeOf(error) === 'BEHTTP_SAVE_FAILED' && codeOf((error as Error).cause) === 'EPIPE')
      return 0;
    if (!showsErrors(flags)) return 1;
    throw withFlags(error);
  } finally {
    process.off('SIGINT', interrupt).off('SIGTERM', interrupt);
    bar?.clear();
    client.Close();
  }
}

async function run(client: HTTPClient, command: GetCommand, bar?: ProgressBar): Promise<number> {
  const { output, flags } = command;
  const isFile = output !== undefined && !(await isDevice(output));
  const response = await send(client, command, isFile ? resolve(output) : undefined);
  bar?.clear();
  const isWanted = response.ok || (output === undefined && !(flags.fail && response.status >= 400));
  if (flags.include && !flags.head) await print(DataIO.From(headOf(response)));
  if (output === undefined && (isWanted || flags.head)) {
    await print(response.body, flags.head ? undefined : response.FindHeader('Content-Type'));
  } else if (output !== undefined && !isFile && isWanted) {
    await saveToStream(response.body, sinkFor(createWriteStream(output)));
  }

  if (response.ok || (response.status < 400 && output === undefined)) return 0;
  bar?.clear();
  const unsaved = output === undefined ? '' : ' Nothing was saved.';
  const answer = printable(`${response.status} ${response.reason}`.trim());
  if (showsErrors(flags)) process.stderr.write(`The server answered ${answer}.${unsaved}\n`);
  return HTTP_FAILURE;
}

function send(
  client: HTTPClient,
  { method, url, options, flags }: GetCommand,
  file: string | undefined,
) {
  // With -I, the head is what there is to print or save.
  const showHead = (response: HTTPClientResponse) => {
    response.body.Close();
    response.body = DataIO.From(headOf(response));
  };
  const request = client.NewRequest(method, url, {
    ...options,
    after: flags.head ? [showHead] : [],
  });
  const resume = flags['continue-at'] !== undefined && !flags.head;
  return file === undefined ? request.Send() : download(request, file, { overwrite: true, resume });
}

function showsErrors(flags: Flags): boolean {
  return !flags.silent || Boolean(flags['show-error']);
}

function withFlags(error: unknown): unknown {
  if (error instanceof BehttpError) error.message = inTermsOfFlags(error.message);
  return error;
}

/** Such as /dev/null or a pipe, which is written to and never replaced. */
async function isDevice(path: string): Promise<boolean> {
  const stats = await stat(path).catch(ignore);
  return stats ? !stats.isFile() && !stats.isDirectory() : false;
}

function headOf({ version, status, reason, rawHeaders }: HTTPClientResponse): Buffer {
  return Buffer.from(
    `HTTP/${version} ${status} ${reason}\r\n${fieldLines(rawHeaders)}\r\n`,
    'latin1',
  );
}

/** A pipe gets the very bytes. A terminal gets text, which cannot give it orders. */
function print(body: DataIO, contentType?: string): Promise<void> {
  const shown = process.stdout.isTTY ? DataIO.From(asText(body, contentType)) : body;
  return saveToStream(shown, sinkFor(process.stdout));
}

async function* asText(body: DataIO, contentType: string | undefined): AsyncGenerator<string> {
  const decoder = new TextDecoder(charsetOf(contentType));
  let last = '\n';
  for await (const piece of body) {
    const text = decoder.decode(piece, { stream: true });
    if (text.includes('\0')) {
      const message = 'The reply is binary. Save it with -o FILE, or pipe it to a program.';
      throw new BehttpError('BEHTTP_INVALID_ENCODING', message);
    }
    last = text.at(-1) ?? last;
    yield printable(text);
  }
  yield decoder.decode() + (last === '\n' ? '' : '\n');
}

function printable(text: string): string {
  const spelled = (control: string) => `\\x${control.charCodeAt(0).toString(16).padStart(2, '0')}`;
  // A CR at the end of a piece is most likely half of a CRLF.
  return text.replace(/\r(?=\n|$)/g, '').replace(/[^\P{Cc}\t\n]/gu, spelled);
}
