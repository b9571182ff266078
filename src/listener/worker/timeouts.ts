// What the timeouts of both connection loops have in common.
import { BehttpError, HTTPError } from '../../utils/errors.ts';
import type { ThreadServer } from './thread-server.ts';

/** Long enough to read a request that was already on its way when the listener began to quit. */
const IDLE_WHEN_QUITTING = 10;
/** A busy client is told to leave with its next reply. One this quiet is not racing us. */
const IDLE_WHEN_RETIRING = 5000;

/** How long a connection may go without a request. A fresh one has not had its first. */
export function idleLimit(
  { timeouts, quitting, windingDown }: ThreadServer,
  fresh: boolean,
): number {
  if (quitting) return IDLE_WHEN_QUITTING;
  const limit = fresh ? Math.min(timeouts.head, timeouts.idle) : timeouts.idle;
  return windingDown ? Math.min(limit, IDLE_WHEN_RETIRING) : limit;
}

export function timedOut(part: 'head' | 'body'): Error {
  const message = `The request's ${part} did not arrive in time (timeouts.${part}).`;
  return new HTTPError(408, message, { code: 'BEHTTP_TIMEOUT' });
}

export function notReading(): Error {
  return new BehttpError('BEHTTP_TIMEOUT', 'The client has stopped reading (timeouts.write).');
}
