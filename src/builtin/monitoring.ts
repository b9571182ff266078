// What HealthHandler and MetricsHandler have in common.
import type { HTTPRequest } from '../handler/request/request.ts';
import { HTTPError } from '../utils/errors.ts';

/** These replies describe one moment of one replica. */
export const UNCACHED = { 'Cache-Control': 'no-store' };

export function requireReading({ method }: HTTPRequest): void {
  if (method === 'GET' || method === 'HEAD') return;
  throw new HTTPError(405, 'Use GET or HEAD.', { headers: { Allow: 'GET, HEAD' } });
}
