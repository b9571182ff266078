// The log as people read it. Anywhere but on a terminal it is pino's JSON.
import type { Logger } from '../handler/server.ts';
import { forwardingLogger, type LogRecord } from '../listener/common/logging.ts';
import { stdout } from '../listener/pool/log/standard-streams.ts';
import { printable } from './printable.ts';

const COLOURS = { faint: 2, red: 31, green: 32, yellow: 33, cyan: 36 } as const;

type Paint = (colour: keyof typeof COLOURS, text: string) => string;
type Fields = Record<string, unknown>;

export function terminalLogger(terminal: NodeJS.WriteStream): Logger {
  const paint: Paint = terminal.hasColors()
    ? (colour, text) => `\x1b[${COLOURS[colour]}m${text}\x1b[0m`
    : (_colour, text) => text;
  return forwardingLogger('info', (record) => {
    const clock = paint('faint', new Date().toTimeString().slice(0, 8));
    stdout.write(`${clock} ${formatRecord(record, paint)}\n`);
  });
}

function formatRecord({ level, message = '', fields }: LogRecord, paint: Paint): string {
  const { err, requestId: _, ...rest } = JSON.parse(fields) as Fields;
  if (message === 'request' && typeof rest.status === 'number') return formatAccess(rest, paint);
  const label = level === 'info' ? '' : paint(level === 'warn' ? 'yellow' : 'red', `${level} `);
  const pairs = Object.entries(rest).map(([name, value]) => ` ${name}=${JSON.stringify(value)}`);
  const details = pairs.length > 0 ? paint('faint', printable(pairs.join(''))) : '';
  const trace = traceOf(err).map((line) => `\n    ${printable(line)}`);
  return label + printable(message) + details + trace.join('');
}

function formatAccess(fields: Fields, paint: Paint): string {
  const { status, method, target, bytes, duration, remoteHost, user, cut } = fields;
  const colour = (['cyan', 'green', 'cyan', 'yellow'] as const)[
    Math.floor(Number(status) / 100) - 1
  ];
  const who = user === undefined ? remoteHost : `${user}@${remoteHost}`;
  const details = `${Number(bytes).toLocaleString('en')} B  ${Number(duration).toFixed(1)} ms  ${who}`;
  return [
    paint(colour ?? 'red', String(status)),
    printable(`${method} ${decoded(String(target))} `),
    paint('faint', printable(details)) + (cut ? paint('red', '  cut short') : ''),
  ].join(' ');
}

function decoded(target: string): string {
  try {
    return decodeURI(target);
  } catch {
    return target;
  }
}

/** behttp's own errors say all in their message. An app's need their stack. */
function traceOf(error: unknown): string[] {
  if (error === undefined || error === null) return [];
  const { code, message, stack, cause } = error as Fields;
  const text = String(code).startsWith('BEHTTP_') ? message : (stack ?? JSON.stringify(error));
  return [...String(text).split('\n'), ...traceOf(cause)];
}
