// What the command serves, as a template for the listener.
import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { FetchHandler } from '../builtin/apps/fetch-handler.ts';
import { useLightObjects } from '../builtin/apps/light-objects.ts';
import { appKind, loadDefault, notServable, wrongExport } from '../builtin/apps/module.ts';
import { NodeHandler } from '../builtin/apps/node-handler.ts';
import { CORSHandler } from '../builtin/cors.ts';
import { FileHandler } from '../builtin/files/file-handler.ts';
import { RealmHandler } from '../builtin/realm/realm-handler.ts';
import { HTTPHandler } from '../handler/handler.ts';
import { DeferredTemplate } from '../listener/template/templates.ts';
import { BehttpError } from '../utils/errors.ts';
import type { Flags, ServeCommand } from './serve-arguments.ts';

type Access = Pick<Flags, 'cors' | 'htpasswd'>;

export function templateFor({ kind, target, flags }: ServeCommand): HTTPHandler {
  const { listing, spa, writable, cors, htpasswd } = flags;
  if (kind === 'folder') {
    const files = new FileHandler({ root: target, listing, spa, writable, notFound: '404.html' });
    return guarded(files, flags);
  }
  const path = resolve(target);
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) {
    const message = `${JSON.stringify(path)} is not a file. Name a module with its extension.`;
    throw new BehttpError('BEHTTP_LOAD_FAILED', message);
  }
  return new ModuleTemplate({ path, cors, htpasswd });
}

/** CORS is outermost, since a browser's preflight carries no password. */
function guarded(inner: HTTPHandler, { cors, htpasswd }: Access): HTTPHandler {
  const handler = htpasswd ? new RealmHandler({ htpasswd, handler: inner }) : inner;
  return cors ? new CORSHandler({ handler, exposedHeaders: ['*'] }) : handler;
}

/** Only workers load the module, so it needs no Register, and fresh workers get fresh code. */
class ModuleTemplate extends DeferredTemplate<Access & { path: string }> {
  static {
    this.Register(import.meta.url);
  }

  override async resolve(): Promise<HTTPHandler> {
    const { path } = this.options;
    // A fetch app must find the light classes as it loads, before its kind can be known.
    const restoreGlobals = useLightObjects();
    const exported = await loadDefault(path);
    const handler = toHandler(path, exported);
    restoreGlobals();
    return guarded(handler, this.options);
  }
}

function toHandler(path: string, exported: unknown): HTTPHandler {
  if (exported instanceof HTTPHandler) return exported;
  const instanceLike = typeof exported === 'function' ? exported.prototype : exported;
  if (instanceLike instanceof HTTPHandler) return new (exported as new () => HTTPHandler)();
  if (instanceLike?.MessageReceived && instanceLike.NewCopy) {
    throw notServable(path, "uses another copy of behttp. Run the project's own: npx behttp run");
  }
  const kind = appKind(exported);
  if (kind === 'fetch') return new FetchHandler({ module: path });
  if (kind === 'node') return new NodeHandler({ module: path });
  throw wrongExport(path, exported, 'a handler, a handler class or an app');
}
