import { BehttpError, describe, ignore, toError } from '../utils/errors.ts';
import { andThen, isPromise } from '../utils/settle.ts';
import { authenticate } from './authentication.ts';
import type { Exchange } from './exchange.ts';
import { HTTPHandler, type Scope } from './handler.ts';
import { isReply } from './reply/fetch-response.ts';
import { checkEscapes } from './request/foreign-paths.ts';
import type { HTTPRequest } from './request/request.ts';
import { hasOverrun, isSilenced, silenceWithin } from './routes/deadline.ts';
import type { Server } from './server.ts';

const base = HTTPHandler.prototype;

const wrappers = new WeakSet<object>();

/** Says that a class only passes requests on, so that it may see one that is refused unread. */
export function markWrapper(wrapper: { prototype: HTTPHandler }): void {
  wrappers.add(wrapper.prototype.MessageReceived);
}

interface Copy {
  handler: HTTPHandler;
  /** Set until ConnectionOpened has succeeded. */
  opening: Promise<unknown> | undefined;
}

/** The handlers of one connection: the template's copy, and copies of those it passes to. */
export class HandlerCopies implements Scope {
  readonly server: Server;
  readonly template: HTTPHandler;
  readonly #remoteHost: string;
  readonly #root: Copy;
  #nested: WeakMap<HTTPHandler, Copy> | undefined;
  #toClose: Copy[] | undefined;
  #held: Set<() => void> | undefined;
  #closed = false;

  constructor(server: Server, template: HTTPHandler, remoteHost: string) {
    this.server = server;
    this.template = template;
    this.#remoteHost = remoteHost;
    this.#root = this.#open(template);
    this.#root.opening?.catch((error) => {
      server.log.error({ err: toError(error) }, 'A handler could not open its connection');
    });
  }

  /** Gives the request to the connection's own handler. Returns a promise if that has to wait. */
  receive(request: HTTPRequest, exchange: Exchange): unknown {
    return deliver(this.#root, request, exchange);
  }

  /** Gives the request to this connection's copy of `template`, which is made on first use. */
  pass(template: HTTPHandler, request: HTTPRequest, exchange: Exchange): unknown {
    if (!(template instanceof HTTPHandler)) {
      const message = `PassTo takes an HTTPHandler instance, not ${describe(template)}.`;
      throw new BehttpError('BEHTTP_INVALID_ARGUMENT', message);
    }
    return deliver(this.#copyFor(template), request, exchange);
  }

  /** This connection's copy of `template`, once it is fit to be asked. */
  async opened(template: HTTPHandler): Promise<HTTPHandler> {
    const { handler, opening } = this.#copyFor(template);
    await opening;
    return handler;
  }

  hold(release: () => void): () => void {
    if (this.#closed) {
      release();
      return ignore;
    }
    this.#held ??= new Set();
    this.#held.add(release);
    return () => {
      if (this.#held?.delete(release)) release();
    };
  }

  /** Calls ConnectionClosed on each copy, innermost first. Returns a promise if any is there. */
  close(error: Error | undefined): Promise<void> | undefined {
    this.#closed = true;
    for (const release of this.#held ?? []) release();
    this.#held = undefined;
    return this.#toClose && this.#closeCopies(this.#toClose.reverse(), error);
  }

  async #closeCopies(copies: Copy[], error: Error | undefined): Promise<void> {
    for (const { handler, opening } of copies) {
      try {
        if (opening) await opening.catch(ignore);
        await handler.ConnectionClosed(error);
      } catch (thrown) {
        this.server.log.error({ err: toError(thrown) }, 'ConnectionClosed failed');
      }
    }
  }

  #copyFor(template: HTTPHandler): Copy {
    this.#nested ??= new WeakMap();
    let copy = this.#nested.get(template);
    if (!copy) {
      copy = this.#open(template);
      this.#nested.set(template, copy);
    }
    return copy;
  }

  /** A failure is kept in `opening`, so that each request for this copy is answered with it. */
  #open(template: HTTPHandler): Copy {
    const copy: Copy = { handler: template, opening: undefined };
    try {
      copy.handler = copyOf(template);
      HTTPHandler.attach(copy.handler, this);
      if (copy.handler.ConnectionClosed !== base.ConnectionClosed) {
        this.#toClose ??= [];
        this.#toClose.push(copy);
      }
      const opened = copy.handler.ConnectionOpened(this.#remoteHost);
      if (isPromise(opened)) copy.opening = Promise.resolve(opened);
    } catch (error) {
      copy.opening = Promise.reject(error);
    }
    return copy;
  }
}

function copyOf(template: HTTPHandler): HTTPHandler {
  const copy = template.NewCopy();
  if (copy instanceof HTTPHandler && copy !== template) return copy;
  throw new BehttpError(
    'BEHTTP_INVALID_STATE',
    `${template.constructor.name}.NewCopy() must return a new handler: a template never serves.`,
  );
}

function deliver(copy: Copy, request: HTTPRequest, exchange: Exchange): unknown {
  const { handler, opening } = copy;
  if (opening) return deliverWhenOpen(copy, request, exchange);
  checkEscapes(handler, request.encodedPath);
  request.handler = handler;
  if (handler.ErrorOccurred === base.ErrorOccurred) return admit(handler, request, exchange);
  try {
    const result = admit(handler, request, exchange);
    if (!isPromise(result)) return result;
    return result.then(undefined, (error) => recover(handler, error, request, exchange));
  } catch (error) {
    return recover(handler, error, request, exchange);
  }
}

async function deliverWhenOpen(
  copy: Copy,
  request: HTTPRequest,
  exchange: Exchange,
): Promise<unknown> {
  try {
    await copy.opening;
  } catch (error) {
    exchange.stream.closeConnection();
    throw error;
  }
  copy.opening = undefined;
  return deliver(copy, request, exchange);
}

function admit(handler: HTTPHandler, request: HTTPRequest, exchange: Exchange): unknown {
  if (exchange.refusal && !wrappers.has(handler.MessageReceived)) throw exchange.refusal;
  if (handler.HTTPAuthenticate === base.HTTPAuthenticate || exchange.refusal) {
    return handler.MessageReceived(request);
  }
  return andThen(authenticate(handler, request), () => {
    exchange.handBodyOn();
    return handler.MessageReceived(request);
  });
}

/** Offers an error to the handler's hook. If that does not reply, the error travels on. */
function recover(
  handler: HTTPHandler,
  error: unknown,
  request: HTTPRequest,
  exchange: Exchange,
): unknown {
  if (exchange.reply.bodiless && exchange.contextIfAny?.explains(error)) throw error;
  if (isSilenced(request.outer) || !exchange.responder.retract()) throw error;
  silenceWithin(request);
  const answerable = hasOverrun(request) ? request.twin() : request;
  return andThen(handler.ErrorOccurred(toError(error), answerable), (result) => {
    if (!request.replied && isReply(result)) answerable.SendReply(result);
    if (!request.replied) throw error;
    exchange.report(error);
    return result;
  });
}
