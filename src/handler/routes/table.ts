import type FindMyWay from 'find-my-way';
import { ignore, toError } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import { decodeEscapes } from '../request/path.ts';
import {
  type AfterHook,
  type BeforeHook,
  type Declaration,
  declarationsOf,
  invalidRoute,
  type Requirement,
} from './declarations.ts';
import type { Schema } from './schema.ts';

const findMyWay = lazy<typeof FindMyWay>('find-my-way');

export interface Route {
  member: string | symbol;
  requirements: Requirement[];
  before: BeforeHook[];
  after: AfterHook[];
  body: Schema | undefined;
  query: Schema | undefined;
  deadline: number | undefined;
  /** There is nothing to do but call the method. */
  plain: boolean;
}

export interface Match {
  store: Route;
  params: Record<string, string | undefined>;
}

/** A class's routes, its ancestors' included. */
export class RouteTable {
  readonly #router = newRouter();
  /** The routes that end in `*`, for a path that the router matches with an empty parameter. */
  readonly #wildcards = newRouter();
  readonly #methods = new Set<string>();

  constructor(className: string, generations: Declaration[][]) {
    const all = generations.flat();
    // Subclasses go first, so that their routes replace inherited ones.
    for (const generation of generations.toReversed()) {
      const own = generation.filter(({ route }) => route && !this.#has(route.method, route.path));
      for (const declaration of own) this.#add(className, declaration, all);
    }
  }

  find(method: string, encodedPath: string): Match | null {
    const path = routable(encodedPath);
    const match = this.#router.find(method as FindMyWay.HTTPMethod, path);
    if (!match || !hasEmptyParameter(match)) return match;
    return this.#wildcards.find(method as FindMyWay.HTTPMethod, path);
  }

  /** The methods that the path has, or that any path has for `*`. */
  allowed(encodedPath: string): string[] {
    const all = [...this.#methods];
    const methods = encodedPath === '*' ? all : all.filter((each) => this.find(each, encodedPath));
    if (methods.length === 0) return [];
    const implied = methods.includes('GET') ? ['HEAD', 'OPTIONS'] : ['OPTIONS'];
    return [...new Set([...methods, ...implied])].sort();
  }

  #has(method: string, path: string): boolean {
    return this.#methods.has(method) && this.#router.hasRoute(method as FindMyWay.HTTPMethod, path);
  }

  #add(className: string, declaration: Declaration, all: Declaration[]): void {
    const { method, path } = declaration.route as NonNullable<Declaration['route']>;
    try {
      const route = assemble(declaration, all);
      this.#router.on(method as FindMyWay.HTTPMethod, path, ignore, route);
      if (path.endsWith('*'))
        this.#wildcards.on(method as FindMyWay.HTTPMethod, path, ignore, route);
      this.#methods.add(method);
    } catch (error) {
      const problem = toError(error).message;
      throw invalidRoute(`${className} cannot route ${method} ${path}: ${problem}.`, error);
    }
  }
}

function newRouter(): FindMyWay.Instance<FindMyWay.HTTPVersion.V1> {
  return findMyWay()({ maxParamLength: Infinity, querystringParser: ignore });
}

/** `/users/` names no user, though the router would give `/users/:id` an empty one. */
function hasEmptyParameter({ params }: Match): boolean {
  for (const name in params) if (params[name] === '' && name !== '*') return true;
  return false;
}

/** Joins a route with what was said of its method and of its class. */
function assemble(route: Declaration, all: Declaration[]): Route {
  const ofClass = all.filter(({ member }) => member === undefined);
  const ofMethod = all.filter((each) => each.member === route.member && !each.route);
  const inward = [...ofClass, ...ofMethod, route];
  const requirements = inward.flatMap((each) => each.authorize ?? []);
  const before = [...new Set(inward.flatMap((each) => each.before ?? []))];
  const after = [...new Set([route, ...ofMethod, ...ofClass].flatMap((each) => each.after ?? []))];
  const { body, query, deadline } = route;
  const plain = !body && !query && requirements.length + before.length + after.length === 0;
  return {
    member: route.member as string | symbol,
    requirements,
    before,
    after,
    body,
    query,
    deadline,
    plain,
  };
}

/** One spelling per path: everything is decoded but what the router would take for syntax. */
function routable(encodedPath: string): string {
  if (!encodedPath.includes('%')) return encodedPath;
  const respell = (segment: string): string =>
    decodeEscapes(segment).replace(/[%/?#]/g, encodeURIComponent);
  return encodedPath.split('/').map(respell).join('/');
}

const tables = new WeakMap<object, RouteTable | null>();

/** The table of a handler's class, built on first use. It is null if the class has no routes. */
export function routesOf(handler: object): RouteTable | null {
  const handlerClass = handler.constructor;
  let table = tables.get(handlerClass);
  if (table === undefined) {
    const generations = declarationsOf(handlerClass);
    const all = generations.flat();
    for (const declaration of all) {
      checkMethodsExist(handler, declaration);
      checkHasEffect(handlerClass.name, declaration, all);
    }
    table = all.some(({ route }) => route) ? new RouteTable(handlerClass.name, generations) : null;
    tables.set(handlerClass, table);
  }
  return table;
}

function checkMethodsExist(handler: object, { member, before, after }: Declaration): void {
  for (const name of [member, before, after]) {
    if (name === undefined || typeof name === 'function') continue;
    if (typeof Reflect.get(handler, name) === 'function') continue;
    throw invalidRoute(
      `A route of ${handler.constructor.name} names ${String(name)}, which is no method.`,
    );
  }
}

/** A guard that stands on no route would look like protection and give none. */
function checkHasEffect(className: string, { member }: Declaration, all: Declaration[]): void {
  if (all.some((each) => each.route && (member === undefined || each.member === member))) return;
  const place = member === undefined ? className : `${className}.${String(member)}`;
  throw invalidRoute(
    `${place} has @Authorize, @Before or @After, but no route for it to act on. ` +
      'Add a route, or guard MessageReceived with HTTPAuthenticate.',
  );
}
