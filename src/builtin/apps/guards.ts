// Whether a request can be turned away between the listener and an app.
import { HTTPHandler } from '../../handler/handler.ts';
import { handlersIn } from '../../listener/template/templates.ts';
import { CompressHandler } from '../compress.ts';
import { CORSHandler } from '../cors.ts';
import { HealthHandler } from '../health.ts';
import { MetricsHandler } from '../metrics.ts';
import { MountHandler } from '../mount.ts';

/** A subclass of these may be a guard, like any other class. */
const OPEN = new Set<unknown>([
  CompressHandler,
  CORSHandler,
  HealthHandler,
  MetricsHandler,
  MountHandler,
]);

/** `app` is a NodeHandler or a FetchHandler. */
export function isGuarded(app: HTTPHandler, root: HTTPHandler | undefined): boolean {
  const isSubclass = Object.getPrototypeOf(app.constructor) !== HTTPHandler;
  const around = [...handlersIn(root)].filter((each) => [...handlersIn(each)].includes(app));
  // If it is not found, code of the user's has made it, and calls it.
  if (isSubclass || around.length === 0) return true;
  return around.some((each) => each !== app && !OPEN.has(each.constructor));
}
