// What the command serves, as a template for the listener.
import { FetchHandler } from '../builtin/apps/fetch-handler.ts';
import { useLightObjects } from '../builtin/apps/light-objects.ts';
import { hostOf, loadProgram } from '../builtin/apps/loading.ts';
import { appKind, isHandler, notServable, wrongExport } from '../builtin/apps/module.ts';
import { NodeHandler } from '../builtin/apps/node-handler.ts';
import { Entry, findFile } from '../builtin/apps/program/entry.ts';
import { claimThread } from '../builtin/apps/program/thread.ts';
import { CORSHandler } from '../builtin/cors.ts';
import { FileHandler } from '../builtin/files/file-handler.ts';
import { RealmHandler } from '../builtin/realm/realm-handler.ts';
import { HTTPHandler } from '../handler/handler.ts';
import { choosers } from '../listener/accept/address.ts';
import { DeferredTemplate } from '../listener/template/templates.ts';
import { BehttpError, ignore } from '../utils/errors.ts';
import type { Flags, ServeCommand } from './serve-arguments.ts';
import type { ModuleChoice } from './serve-choice.ts';

type Access = Pick<Flags, 'cors' | 'htpasswd'>;

export function folderTemplate({ target, flags }: ServeCommand): HTTPHandler {
  const { listing, spa, writable } = flags;
  const files = new FileHandler({ root: target, listing, spa, writable, notFound: '404.html' });
  return guarded(files, flags);
}

export function moduleTemplate(command: ServeCommand, choice: ModuleChoice): HTTPHandler {
  const { target: path, args, flags } = command;
  if (!findFile(path)) {
    const message = `${JSON.stringify(path)} is not a file. Name a module as you would to node.`;
    throw new BehttpError('BEHTTP_LOAD_FAILED', message);
  }
  if (flags.port) process.env.PORT = String(command.listener.port);
  const template = new ModuleTemplate({ path, args, cors: flags.cors, htpasswd: flags.htpasswd });
  choosers.set(template, choice.choose);
  return template;
}

/** CORS is outermost, since a browser's preflight carries no password. */
function guarded(inner: HTTPHandler, { cors, htpasswd }: Access): HTTPHandler {
  const handler = htpasswd ? new RealmHandler({ htpasswd, handler: inner }) : inner;
  return cors ? new CORSHandler({ handler, exposedHeaders: ['*'] }) : handler;
}

/** Only workers load the module, so it needs no Register, and fresh workers get fresh code. */
class ModuleTemplate extends DeferredTemplate<Access & { path: string; args: string[] }> {
  static {
    this.Register(import.meta.url);
  }

  override async resolve(): Promise<HTTPHandler> {
    const { path, args } = this.options;
    const host = hostOf(this);
    host.guarded = Boolean(this.options.htpasswd);
    claimThread();
    process.argv.splice(1, Infinity, path, ...args);
    // A fetch app must find the light classes as it loads, before its kind can be known.
    const { mentionsExport, mentionsListen } = new Entry(path);
    const restoreGlobals = mentionsExport && !mentionsListen ? useLightObjects() : ignore;
    const { exported, server } = await loadProgram(path, host);
    const handler = server ? new NodeHandler({ module: path }) : toHandler(path, exported);
    restoreGlobals();
    await host.locate(undefined);
    return guarded(handler, this.options);
  }
}

function toHandler(path: string, exported: unknown): HTTPHandler {
  if (exported instanceof HTTPHandler) return exported;
  const instanceLike = typeof exported === 'function' ? exported.prototype : exported;
  if (instanceLike instanceof HTTPHandler) return new (exported as new () => HTTPHandler)();
  if (isHandler(exported)) {
    throw notServable(path, "uses another copy of behttp. Run the project's own: npx behttp run");
  }
  const kind = appKind(exported);
  if (kind === 'fetch') return new FetchHandler({ module: path });
  if (kind === 'node') return new NodeHandler({ module: path });
  throw wrongExport(path, exported, 'a handler, a handler class or an app');
}
