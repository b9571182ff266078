import { BehttpError } from '../utils/errors.ts';
import { ADMITTED } from './authentication.ts';
import { registerClass } from './registry.ts';
import type { HTTPRequest } from './request/request.ts';
import { declareRoute, type RouteOptions } from './routes/declarations.ts';
import { runRoutes } from './routes/run.ts';
import type { Logger, Server } from './server.ts';
import type { ListenerStats } from './stats.ts';

/** What a handler belongs to: a connection for a copy, a thread for a template. */
export interface Scope {
  readonly server: Server;
  /** Runs `release` when the scope ends. The result runs it early. */
  hold(release: () => void): () => void;
}

/**
 * Subclass this and hand one instance, the template, to an HTTPListener. Each connection gets its
 * own copy in a worker thread, so fields are per connection. Only `options` crosses threads.
 *
 * @example
 * class Hello extends HTTPHandler {
 *   static { this.Register(import.meta.url); }
 *   MessageReceived(request) { request.Reply(200, 'Hello\n'); }
 * }
 */
export class HTTPHandler<Options = unknown> {
  /** What was passed to `super(options)`. All copies in a thread share the one object. */
  readonly options: Options;
  /** Named in the challenge of a 401. */
  realm = 'Restricted';

  #scope: Scope | undefined;

  constructor(options?: Options) {
    this.options = options as Options;
  }

  /** Says which module the class lives in, so that workers can load it. Call it in `static {}`. */
  static Register(location: string | URL): void {
    registerClass(this, location);
  }

  /** What `@Get` and its kin do, for plain JavaScript. Call it in `static {}`. */
  static Route(method: string, path: string, methodName: string, options?: RouteOptions): void {
    declareRoute(this, method, path, methodName, options);
  }

  /** @internal */
  static attach(handler: HTTPHandler, scope: Scope): void {
    handler.#scope = scope;
  }

  /** @internal */
  static serverOf(handler: HTTPHandler): Server {
    return handler.#attached().server;
  }

  /**
   * Called once per request, in order. Return `false` to close the connection after the reply.
   * The default runs the class's routes, or answers 501 if it has none.
   */
  MessageReceived(request: HTTPRequest): unknown {
    return runRoutes(this, request, this.MessageReceived !== HTTPHandler.prototype.MessageReceived);
  }

  /** Makes the handler for one connection. Override it if the constructor takes more. */
  NewCopy(): HTTPHandler {
    return new (this.constructor as new (options: Options) => HTTPHandler)(this.options);
  }

  /** Called on a copy before its first request, which waits for it. */
  ConnectionOpened(_remoteHost: string): void | Promise<void> {}

  /** Called on a copy when its connection has closed. `error` says why, if it did not end well. */
  ConnectionClosed(_error?: Error): void | Promise<void> {}

  /** Called on the template in each worker, before it serves: the place to open pools. */
  ThreadStarted(): void | Promise<void> {}

  /** Called on the template in each worker, after its last connection. */
  ThreadQuitting(): void | Promise<void> {}

  /**
   * Decides who gets in, afresh for each request. It is called first with the path; unless that
   * admits, it is called again with the Basic credentials. 0x80 or more admits.
   */
  HTTPAuthenticate(
    filename: string | null,
    _user: string | null,
    _pass: string | null,
    _request: HTTPRequest,
  ): number | Promise<number> {
    return filename === null ? 0 : ADMITTED;
  }

  /** Gets what this handler threw before a reply had begun. Reply here, or leave it to behttp. */
  ErrorOccurred(_error: Error, _request: HTTPRequest): unknown {
    return undefined;
  }

  /** The listener's logger. Within a request, `request.log` adds its id. */
  get log(): Logger {
    return this.#attached().server.log;
  }

  /** Sends a structured clone of `message` to the topic's subscribers in all workers. */
  Publish(topic: string, message: unknown): void {
    this.#attached().server.publish(topic, message);
  }

  /** Listens to a topic until the connection closes or the returned function is called. */
  Subscribe<Message = unknown>(topic: string, receive: (message: Message) => void): () => void {
    const scope = this.#attached();
    return scope.hold(scope.server.subscribe(topic, receive as (message: unknown) => void));
  }

  /** The listener's `Stats()`, which cover all workers. */
  ListenerStats(): Promise<ListenerStats> {
    return this.#attached().server.stats();
  }

  #attached(): Scope {
    if (this.#scope) return this.#scope;
    throw new BehttpError(
      'BEHTTP_INVALID_STATE',
      `This ${this.constructor.name} is not serving yet. Wait for ThreadStarted or ConnectionOpened.`,
    );
  }
}
