// A native Request and Response cost several times what the rest of an exchange does, mostly for
// streams and signals that few requests use. So in a worker, the global names lead to light ones.
import { IN_WORKER } from '../../listener/template/loader.ts';
import { ignore } from '../../utils/errors.ts';
import { LightRequest } from './light-request.ts';
import { LightResponse } from './light-response.ts';

let installed = false;

export function hasLightObjects(): boolean {
  return installed;
}

/** Does nothing outside a worker, whose globals are the program's. The result undoes it. */
export function useLightObjects(): () => void {
  if (installed || !IN_WORKER) return ignore;
  const natives = { Request, Response, fetch };
  const lights = {
    Request: requestClass(natives.Request),
    Response: responseClass(natives.Response),
    fetch: (input: Parameters<typeof fetch>[0], init?: RequestInit) =>
      natives.fetch(unwrapped(input), init),
  };
  Object.assign(globalThis, lights);
  installed = true;
  return () => {
    for (const name of ['Request', 'Response', 'fetch'] as const) {
      // An app may have put its own in their place.
      if (globalThis[name] === lights[name]) Reflect.set(globalThis, name, natives[name]);
    }
    installed = false;
  };
}

function requestClass(Native: typeof Request): typeof Request {
  inherit(LightRequest, Native);
  return new Proxy(Native, {
    construct: (_, [input, ...rest], target) =>
      Reflect.construct(Native, [unwrapped(input), ...rest], target),
  });
}

function responseClass(Native: typeof Response): typeof Response {
  LightResponse.Native = Native;
  inherit(LightResponse, Native);
  const json = (value: unknown, init?: ResponseInit): object => {
    const text = JSON.stringify(value) as string | undefined;
    return (text && LightResponse.from(text, init, 'application/json')) || Native.json(value, init);
  };
  const Light: typeof Response = new Proxy(Native, {
    // A subclass gets the real thing.
    construct: (_, args, target) =>
      (target === Light && LightResponse.from(args[0], args[1])) ||
      Reflect.construct(Native, args, target),
    get: (_, key, receiver) => (key === 'json' ? json : Reflect.get(Native, key, receiver)),
  });
  return Light;
}

function unwrapped<Input>(input: Input): Input | Request {
  return input instanceof LightRequest ? LightRequest.toNative(input) : input;
}

/** Makes `Light` a kind of `Native`, and forwards what it does not do itself to a native twin. */
function inherit<Instance extends object>(
  Light: { prototype: Instance; toNative(light: Instance): object },
  Native: { prototype: object },
): void {
  for (const key of Reflect.ownKeys(Native.prototype)) {
    const { get, value } = Object.getOwnPropertyDescriptor(Native.prototype, key) ?? {};
    if (Object.hasOwn(Light.prototype, key) || !(get || typeof value === 'function')) continue;
    const forward = function (this: Instance, ...args: unknown[]): unknown {
      return (get ?? value).apply(Light.toNative(this), args);
    };
    const member = get ? { get: forward } : { value: forward, writable: true };
    Object.defineProperty(Light.prototype, key, { ...member, configurable: true });
  }
  Object.setPrototypeOf(Light.prototype, Native.prototype);
}
