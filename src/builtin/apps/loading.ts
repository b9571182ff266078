// Each module is loaded once per thread, however many handlers name it.
import { HTTPHandler } from '../../handler/handler.ts';
import type { AppHost } from '../../listener/worker/app-host.ts';
import type { ThreadServer } from '../../listener/worker/thread-server.ts';
import { isGuarded } from './guards.ts';
import { Entry } from './program/entry.ts';
import { Program } from './program/program.ts';

const programs = new Map<string, Program>();

export async function loadProgram(module: string | URL, host: AppHost): Promise<Program> {
  const entry = new Entry(module);
  const program = programs.get(entry.url) ?? new Program(entry, String(module), host);
  programs.set(entry.url, program);
  try {
    await program.readyFor(host);
  } catch (error) {
    // With `workers: 0` this thread lives on, and the next listener may find the file in place.
    programs.delete(entry.url);
    throw error;
  }
  return program;
}

export function hostOf(handler: HTTPHandler): AppHost {
  return (HTTPHandler.serverOf(handler) as ThreadServer).host;
}

/** A handler's app, which is loaded at the thread's start, or else by the first request. */
export class LoadedOnce<Loaded> {
  value: Loaded | undefined;
  readonly #load: (host: AppHost) => Promise<Loaded>;
  #loading: Promise<Loaded> | undefined;
  #host: AppHost | undefined;

  constructor(load: (host: AppHost) => Promise<Loaded>) {
    this.#load = load;
  }

  /** Calls `serve` with the app: at once, unless that has yet to load. */
  use(handler: HTTPHandler, serve: (app: Loaded) => unknown): unknown {
    return this.value ? serve(this.value) : this.load(handler).then(serve);
  }

  load(handler: HTTPHandler): Promise<Loaded> {
    const host = hostOf(handler);
    if (host !== this.#host) this.#loading = undefined;
    this.#host = host;
    host.guarded ||= isGuarded(handler, host.template);
    this.#loading ??= this.#load(host).then((value) => (this.value = value));
    return this.#loading;
  }
}
