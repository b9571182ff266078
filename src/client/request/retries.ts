// Which faults may pass, and how long to wait for that.
import { codeOf } from '../../utils/errors.ts';
import { isIdempotent, type Message } from './message.ts';

const NEVER_SENT = ['BEHTTP_CONNECT_FAILED', 'BEHTTP_CONNECT_TIMEOUT'];
const UNANSWERED = ['BEHTTP_CONNECTION_CLOSED', 'BEHTTP_INCOMPLETE_MESSAGE', 'BEHTTP_TIMEOUT'];
const PASSING_STATUSES = [408, 429, 500, 502, 503, 504];
export const LONGEST_PAUSE = 60_000;

/** A server may have acted on what reached it, so only an idempotent request is repeated then. */
export function mayRepeatAfterError({ method, payload }: Message, error: unknown): boolean {
  const code = codeOf(error) ?? '';
  if (payload?.spent) return false;
  return NEVER_SENT.includes(code) || (UNANSWERED.includes(code) && isIdempotent(method));
}

export function mayRepeatAfterStatus({ method, payload }: Message, status: number): boolean {
  return PASSING_STATUSES.includes(status) && isIdempotent(method) && !payload?.spent;
}

/** Up to a quarter is added at random, so that clients that failed together do not return together. */
export function backoff(attempt: number, firstDelay = 500): number {
  const doubled = Math.min(firstDelay * 2 ** Math.min(attempt, 30), LONGEST_PAUSE);
  return Math.max(doubled, firstDelay) * (1 + Math.random() / 4);
}
