// A native Request and Response cost several times what the rest of an exchange does, mostly for
// streams and signals that few requests use. So in a worker, the global names lead to light ones.
import { IN_WORKER } from '../../listener/template/loader.ts';
import { ignore } from '../../utils/errors.ts';
import { noteFetched } from './fetch-reply.ts';
import { LightRequest } from './light-request.ts';
import { LightResponse } from './light-response.ts';
import { shellClass, unwrapped } from './light-shell.ts';

let installed = false;

export function hasLightObjects(): boolean {
  return installed;
}

/** Does nothing outside a worker, whose globals are the program's. The result undoes it. */
export function useLightObjects(): () => void {
  if (installed || !IN_WORKER || isReplaced(Request) || isReplaced(Response)) return ignore;
  const natives = { Request, Response, fetch };
  const lights = {
    Request: requestClass(natives.Request),
    Response: responseClass(natives.Response),
    fetch: (input: Parameters<typeof fetch>[0], init: RequestInit | undefined = undefined) =>
      natives.fetch(unwrapped(input), init).then(noteFetched),
  };
  const nameConstructors = (classes: typeof lights): void => {
    natives.Request.prototype.constructor = classes.Request;
    natives.Response.prototype.constructor = classes.Response;
  };
  Object.assign(globalThis, lights);
  nameConstructors(lights);
  installed = true;
  return () => {
    for (const name of ['Request', 'Response', 'fetch'] as const) {
      // An app may have put its own in their place.
      if (globalThis[name] === lights[name]) Reflect.set(globalThis, name, natives[name]);
    }
    nameConstructors(natives);
    installed = false;
  };
}

/** Another app's adapter, such as Hono's for Node, has put a subclass of its own there. */
function isReplaced({ prototype }: { prototype: object }): boolean {
  return Object.getPrototypeOf(prototype) !== Object.prototype;
}

function requestClass(Native: typeof Request): typeof Request {
  LightRequest.Shell = shellClass(Native.prototype, LightRequest.prototype);
  return new Proxy(Native, {
    construct: (_, args, target) => Reflect.construct(Native, args.map(inputUnwrapped), target),
  });
}

function inputUnwrapped(argument: unknown, index: number): unknown {
  return index === 0 ? unwrapped(argument) : argument;
}

function responseClass(Native: typeof Response): typeof Response {
  LightResponse.Native = Native;
  LightResponse.Shell = shellClass(Native.prototype, LightResponse.prototype);
  const nativeJson = Native.json;
  const json = (...args: Parameters<typeof nativeJson>): Response => {
    const text = JSON.stringify(args[0]) as string | undefined;
    return (text && LightResponse.make(text, args[1], 'application/json')) || nativeJson(...args);
  };
  Object.defineProperty(json, 'length', { value: nativeJson.length });
  const Light: typeof Response = new Proxy(Native, {
    // A subclass gets the real thing.
    construct: (_, args, target) =>
      (target === Light && LightResponse.make(args[0], args[1])) ||
      Reflect.construct(Native, args, target),
    get: (_, key, receiver) => {
      const value = Reflect.get(Native, key, receiver);
      return value === nativeJson ? json : value;
    },
  });
  return Light;
}
