import { markWrapper } from '../handler/copies.ts';
import { HTTPHandler } from '../handler/handler.ts';
import type { HTTPRequest } from '../handler/request/request.ts';
import { checkHandlerOptions, HANDLER } from './wrapping.ts';

export interface CompressOptions {
  handler: HTTPHandler;
}

const RULES = { handler: HANDLER };

/** Compresses another handler's replies with Brotli or gzip, where that suits them. */
export class CompressHandler<
  Options extends CompressOptions = CompressOptions,
> extends HTTPHandler<Options> {
  static {
    this.Register(import.meta.url);
    markWrapper(this);
  }

  constructor(options: Options) {
    super(options);
    checkHandlerOptions(this, CompressHandler, RULES);
  }

  override MessageReceived(request: HTTPRequest): unknown {
    request.CompressReply();
    return request.PassTo(this.options.handler);
  }
}
