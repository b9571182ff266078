import { PLAIN_TEXT } from '../../handler/reply/content.ts';
import { currentDate } from '../../utils/clock.ts';
import { HTTPError } from '../../utils/errors.ts';
import { CRLF, fieldLine, fieldLines, statusLine } from '../../wire/http1/serialize.ts';

/** A whole closing reply, as Latin-1, for a request that no handler will see. */
export function refusal(error: Error, method?: string): { status: number; text: string } {
  const { status, message, headers = {} } = error instanceof HTTPError ? error : new HTTPError(500);
  const body = Buffer.from(`${message}\n`).toString('latin1');
  const lines = [
    statusLine(status),
    fieldLine('Date', currentDate()),
    ...Object.entries(headers).map(([name, value]) => fieldLine(name, value)),
    fieldLines(['Content-Type', PLAIN_TEXT, 'X-Content-Type-Options', 'nosniff']),
    fieldLines(['Content-Length', String(body.length), 'Connection', 'close']),
  ];
  return { status, text: lines.join('') + CRLF + (method === 'HEAD' ? '' : body) };
}
