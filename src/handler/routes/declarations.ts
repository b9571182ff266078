// What a class has said about its routes. Decorators keep it with reflect-metadata, on the class
// itself, or on its Symbol.metadata object where a standard decorator cannot reach the class.
import { BehttpError } from '../../utils/errors.ts';
import { lazy } from '../../utils/lazy.ts';
import { checkOptions, is } from '../../utils/options.ts';
import type { HTTPRequest } from '../request/request.ts';
import { SCHEMA, type Schema } from './schema.ts';

/** A method's name, or a function that is called with the handler as `this`. */
export type BeforeHook = string | ((request: HTTPRequest) => unknown);
/** What it returns, unless that is undefined, replaces the route's result. */
export type AfterHook = string | ((request: HTTPRequest, result: unknown) => unknown);
/** `true` for any user, the lowest `isAuthorized` that passes, or a test. */
export type Requirement = true | number | ((request: HTTPRequest) => boolean | Promise<boolean>);

export interface RouteOptions {
  /** A Standard Schema (zod, valibot…) for the JSON or form body. */
  body?: Schema;
  query?: Schema;
  authorize?: Requirement;
  before?: BeforeHook;
  after?: AfterHook;
  /** How long the route and its hooks may take. Past it, `signal` aborts and the reply is a 503. */
  deadline?: number;
}

export interface Declaration extends RouteOptions {
  /** The method that it is about. Without one it holds for all routes of the class. */
  member?: string | symbol | undefined;
  route?: { method: string; path: string };
}

interface MetadataStore {
  defineMetadata(key: unknown, value: unknown, target: object): void;
  getOwnMetadata?(key: unknown, target: object): Declaration[] | undefined;
}

const KEY = 'behttp:routes';
const HOOK = is.either(is.string, is.function);
const RULES = {
  body: SCHEMA,
  query: SCHEMA,
  authorize: is.either(is.oneOf(true), is.integer(0), is.function),
  before: HOOK,
  after: HOOK,
  deadline: is.limit,
};

// Compilers give standard decorators a metadata object only where this symbol exists.
(Symbol as { metadata?: symbol }).metadata ??= Symbol.for('Symbol.metadata');

const installReflectMetadata = lazy('reflect-metadata');
const store = Reflect as unknown as MetadataStore;
const declared = new WeakMap<object, Declaration[]>();

export function invalidRoute(problem: string, cause?: unknown): Error {
  return new BehttpError('BEHTTP_INVALID_ROUTE', problem, { cause });
}

export function checkRouteOptions(options: RouteOptions | undefined): void {
  checkOptions('Route', options, RULES);
}

/** For decorators. They are applied from the bottom up, and people read them from the top down. */
export function recordDecoration(owner: object, declaration: Declaration, stacked: boolean): void {
  installReflectMetadata();
  const known = decorationsOf(owner);
  store.defineMetadata(KEY, stacked ? [declaration, ...known] : [...known, declaration], owner);
}

/** `HTTPHandler.Route`. It leaves the global Reflect alone, so built-in handlers can use it. */
export function declareRoute(owner: object, ...route: Parameters<typeof describeRoute>): void {
  declared.set(owner, [...(declared.get(owner) ?? []), describeRoute(...route)]);
}

export function describeRoute(
  method: string,
  path: string,
  member: string | symbol | undefined,
  options?: RouteOptions,
): Declaration {
  checkRouteOptions(options);
  if (member === undefined) throw invalidRoute(`The route ${method} ${path} names no method.`);
  return { ...options, member, route: { method: String(method).toUpperCase(), path } };
}

/** The declarations of each class in the chain of inheritance, the base class first. */
export function declarationsOf(handlerClass: object | null): Declaration[][] {
  if (typeof handlerClass !== 'function') return [];
  const metadata = Object.getOwnPropertyDescriptor(handlerClass, Symbol.metadata)?.value;
  const own = [
    ...(metadata ? decorationsOf(metadata) : []),
    ...decorationsOf(handlerClass),
    ...(declared.get(handlerClass) ?? []),
  ];
  return [...declarationsOf(Object.getPrototypeOf(handlerClass)), own];
}

function decorationsOf(owner: object): Declaration[] {
  return store.getOwnMetadata?.(KEY, owner) ?? [];
}
