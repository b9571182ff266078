import { createRequire } from 'node:module';
import { BehttpError, codeOf } from './errors.ts';

// A bundler that makes CommonJS leaves this empty.
if (!import.meta.url) throw bundled('behttp cannot find its own files');

const require = createRequire(import.meta.url);

/**
 * A CommonJS dependency or Node module that loads on first use. Every worker loads behttp anew,
 * so what a program never touches should cost it no start-up time or memory.
 */
export function lazy<Module>(name: string): () => Module {
  let loaded: Module | undefined;
  return () => {
    loaded ??= load(name) as Module;
    return loaded;
  };
}

function load(name: string): unknown {
  try {
    return require(name);
  } catch (cause) {
    if (codeOf(cause) !== 'MODULE_NOT_FOUND') throw cause;
    throw bundled(`behttp cannot find ${name} from ${import.meta.url}`, cause);
  }
}

/** For a file of behttp's own, or of a dependency, that is not where it was installed. */
export function bundled(problem: string, cause?: unknown): Error {
  const remedy = 'If the app is bundled, keep behttp external (esbuild: --external:behttp)';
  return new BehttpError('BEHTTP_LOAD_FAILED', `${problem}. ${remedy}.`, { cause });
}
