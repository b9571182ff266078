// A template and those nested in it, within one thread: finding them, and their thread hooks.
import { HTTPHandler, type Scope } from '../../handler/handler.ts';
import { routesOf } from '../../handler/routes/table.ts';
import type { Server } from '../../handler/server.ts';
import { toError } from '../../utils/errors.ts';
import { checkCopies, overridesNewCopy } from './copy-check.ts';

/** Stands for a template that each worker makes for itself, such as a module's default export. */
export abstract class DeferredTemplate<Options> extends HTTPHandler<Options> {
  abstract resolve(): Promise<HTTPHandler>;
}

export function isContainer(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  return [null, Object.prototype, Array.prototype, Map.prototype, Set.prototype].includes(
    prototype,
  );
}

/** Runs ThreadStarted on each template, innermost first. `stop` runs ThreadQuitting in reverse. */
export async function startTemplates(
  given: HTTPHandler,
  server: Server,
  resolved: (template: HTTPHandler) => void,
): Promise<{ template: HTTPHandler; stop: () => Promise<void> }> {
  // A template's subscriptions last as long as its thread serves.
  const scope: Scope = { server, hold: (release) => release };
  HTTPHandler.attach(given, scope);
  const template = given instanceof DeferredTemplate ? await given.resolve() : given;
  resolved(template);
  const started: HTTPHandler[] = [];
  const stop = async (): Promise<void> => {
    for (const handler of started.splice(0).reverse()) {
      try {
        await handler.ThreadQuitting();
      } catch (error) {
        server.log.error({ err: toError(error) }, 'ThreadQuitting failed');
      }
    }
  };
  try {
    for (const handler of handlersIn(template)) {
      checkCopies(handler);
      routesOf(handler);
      HTTPHandler.attach(handler, scope);
      await handler.ThreadStarted();
      started.push(handler);
    }
  } catch (error) {
    await stop();
    throw error;
  }
  return { template, stop };
}

export function* handlersIn(value: unknown, seen = new Set<object>()): Generator<HTTPHandler> {
  if (typeof value !== 'object' || value === null || seen.has(value)) return;
  seen.add(value);
  if (value instanceof HTTPHandler) {
    yield* handlersIn(overridesNewCopy(value) ? { ...value } : value.options, seen);
    yield value;
  } else if (isContainer(value)) {
    const items =
      value instanceof Map || value instanceof Set ? value.values() : Object.values(value);
    for (const item of items) yield* handlersIn(item, seen);
  }
}
