import { posix } from 'node:path';
import { HTTPHandler } from '../../handler/handler.ts';
import { isBareMountPoint } from '../../handler/request/path.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { HTTPError } from '../../utils/errors.ts';
import { checkArgument, is, perOptions } from '../../utils/options.ts';
import { FileHandler } from '../files/file-handler.ts';
import { resolveOptions } from '../files/options.ts';
import { Root } from '../files/root.ts';
import { checkHandlerOptions } from '../wrapping.ts';
import { findPage } from './page-text.ts';
import { Rendering } from './rendering.ts';

export interface PageOptions {
  /** The folder of pages, their includes and their other files. */
  root: string | URL;
}

const RULES = { root: is.required(is.path) };
const PAGE = /\.(?:html?|xml)$/i;
const FRAGMENT = /\.inc(?:\.gz|\.br)*$/i;
const INDEX_NAMES = ['index.html', 'index.htm'];

const siteOf = perOptions(({ root }: PageOptions) => ({
  root: new Root(resolveOptions({ root }).root, false),
  // It must never choose a file by itself, or it could send a page with its tags unfilled.
  files: new FileHandler({ root, index: false, negotiate: false }),
}));

/**
 * Serves a folder whose `.html`, `.htm` and `.xml` files hold tags. `~name(args)~` shows, escaped,
 * what the subclass's `HTTPPrint_name(...args, request)` returns. A subclass's routes come first.
 * @example
 * class Device extends PageHandler {
 *   static { this.Register(import.meta.url); }
 *   HTTPPrint_led(number) { return leds[number] ? 'on' : 'off'; }
 * }
 */
export class PageHandler<Options extends PageOptions = PageOptions> extends HTTPHandler<Options> {
  static {
    this.Register(import.meta.url);
    // Being a route, pages come under the @Authorize and @Before of a subclass.
    this.Route('GET', '/*', 'serveFromRoot');
  }

  constructor(options: Options) {
    super(options);
    checkHandlerOptions(this, PageHandler, RULES);
    siteOf(options);
  }

  /**
   * Replies with the page at `path` under the root, whatever the request's own path and method.
   * The page is filled in before any of it leaves, so a failure is a clean 500.
   */
  async SendPage(request: HTTPRequest, path: string, status = 200): Promise<void> {
    checkArgument('SendPage: the path', path, is.string);
    const { root } = siteOf(this.options);
    const page = await findPage(root, posix.join('/', path));
    if (!page) throw new HTTPError(404);
    const rendering = new Rendering(root, this, request, isErrorStatus(status));
    const text = await rendering.render(page).catch((error) => {
      // That an error's page is guarded is no reason to ask for a password. A 401 needs the challenge.
      const isPlain = rendering.isRefused && isErrorStatus(status) && status !== 401;
      throw isPlain ? new HTTPError(status) : error;
    });
    request.Reply(status, text, {
      'Content-Type': `${/\.xml$/i.test(path) ? 'application/xml' : 'text/html'}; charset=utf-8`,
      'Cache-Control': 'no-store',
    });
  }

  /** @internal */
  serveFromRoot(request: HTTPRequest): unknown {
    const { path } = request;
    const { root, files } = siteOf(this.options);
    if (path.endsWith('/') && !isBareMountPoint(request)) return this.#serveIndex(request, root);
    if (FRAGMENT.test(path)) throw new HTTPError(404);
    return PAGE.test(path) ? this.SendPage(request, path) : request.PassTo(files);
  }

  async #serveIndex(request: HTTPRequest, root: Root): Promise<void> {
    for (const path of INDEX_NAMES.map((name) => request.path + name)) {
      if (await root.findFile(path)) return this.SendPage(request, path);
    }
    throw new HTTPError(404);
  }
}

/** Such a page is what the program shows to anyone, in place of what was asked for. */
function isErrorStatus(status: number): boolean {
  return status === 401 || status === 403 || status === 404 || status >= 500;
}
