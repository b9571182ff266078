import { HTTPHandler } from '../handler/handler.ts';
import type { HTTPRequest } from '../handler/request/request.ts';
import { HTTPError } from '../utils/errors.ts';
import { UNCACHED } from './monitoring.ts';
import { checkHandlerOptions } from './wrapping.ts';

const METHODS = ['GET', 'HEAD', 'OPTIONS'];

/**
 * Answers a balancer's checks. `/live` passes whenever a worker can answer. `/ready` fails from the
 * moment that `Quit()` is called, and while `IsReady()` says no.
 * @example new MountHandler({ '/health': new HealthHandler(), '/': app })
 */
export class HealthHandler<Options = unknown> extends HTTPHandler<Options> {
  static {
    this.Register(import.meta.url);
  }

  constructor(options?: Options) {
    super(options);
    checkHandlerOptions(this, HealthHandler, {});
  }

  /** Override it to keep traffic away while something that this replica needs is missing. */
  IsReady(): boolean | Promise<boolean> {
    return true;
  }

  override async MessageReceived(request: HTTPRequest): Promise<void> {
    const { path, basePath } = request;
    if (path !== '/live' && path !== '/ready') {
      throw new HTTPError(404, `Ask for ${basePath}/live or ${basePath}/ready.`);
    }
    // HAProxy checks with OPTIONS unless it is told otherwise.
    if (!METHODS.includes(request.method)) {
      throw new HTTPError(405, 'Use GET, HEAD or OPTIONS.', {
        headers: { Allow: METHODS.join(', ') },
      });
    }
    const obstacle = path === '/ready' ? await this.#obstacle(request) : undefined;
    request.Reply(obstacle ? 503 : 200, `${obstacle ?? 'ok'}\n`, UNCACHED);
  }

  async #obstacle(request: HTTPRequest): Promise<string | undefined> {
    const { state } = await this.ListenerStats();
    if (state !== 'running') return state;
    try {
      if (await this.IsReady()) return undefined;
    } catch (err) {
      request.log.warn({ err }, 'IsReady failed');
    }
    return 'not ready';
  }
}
