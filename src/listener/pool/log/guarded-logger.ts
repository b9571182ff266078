import type { Logger, LogLevel } from '../../../handler/server.ts';
import { isPromise } from '../../../utils/settle.ts';
import { LEVELS } from '../../common/logging.ts';

type OnFailure = (error: unknown) => void;

/** `logger` with all that it offers, except that what it throws goes to `onFailure`. */
export function guarded(logger: Logger, onFailure: OnFailure): Logger {
  const child = (...args: Parameters<Logger['child']>): Logger => {
    try {
      return guarded(logger.child(...args), onFailure);
    } catch (error) {
      onFailure(error);
      return guarded(logger, onFailure);
    }
  };
  // The target stands in for the logger, as a proxy may not differ from a target that is frozen.
  return new Proxy(Object.create(logger) as Logger, {
    set: (_, key, value) => Reflect.set(logger, key, value),
    get(_, key) {
      if (key === 'child') return child;
      if (!LEVELS.includes(key as LogLevel)) return Reflect.get(logger, key);
      return (...args: unknown[]) => logSafely(logger, key as LogLevel, args, onFailure);
    },
  });
}

export function logSafely(logger: Logger, level: LogLevel, args: unknown[], onFailure: OnFailure) {
  try {
    const result: unknown = logger[level](...(args as [string]));
    if (isPromise(result)) result.then(undefined, onFailure);
  } catch (error) {
    onFailure(error);
  }
}
