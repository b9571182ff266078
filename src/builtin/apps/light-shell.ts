// What an app holds of a light object is a shell, whose prototype is the native one. So it has the
// same class, members and patches as any other. The prototype's members tell the two kinds apart.

const LIGHT = Symbol('light');

/** The inside of a shell. What it has no member for is left to a native twin. */
export interface Light {
  /** Its `headers`, once it has given them out. They stay the same object for good. */
  readonly givenHeaders: Headers | undefined;
  /** Made on first use. */
  twin(): Request | Response;
}

export type ShellClass<Native> = new (light: Light) => Native;

export function lightOf(value: unknown): Light | undefined {
  return (value as { [LIGHT]?: Light } | null | undefined)?.[LIGHT];
}

/** The native object to use for `value`, with its headers as they are at this moment. */
export function unwrapped<Value>(value: Value): Value {
  const light = lightOf(value);
  if (!light) return value;
  const twin = light.twin();
  if (light.givenHeaders) copyChanges(light.givenHeaders, twin.headers);
  return twin as Value;
}

function copyChanges(source: Headers, target: Headers): void {
  for (const name of new Set([...source.keys(), ...target.keys()])) {
    const value = source.get(name);
    if (value === target.get(name)) continue;
    target.delete(name);
    const lines = name === 'set-cookie' ? source.getSetCookie() : [value ?? []].flat();
    for (const line of lines) target.append(name, line);
  }
}

const prepared = new WeakSet<object>();

/** Makes the members of `prototype` work on shells too, by those of `own` where it has them. */
export function shellClass<Native extends object>(
  prototype: Native,
  own: Light,
): ShellClass<Native> {
  // A class cannot be given a prototype.
  function Shell(this: { [LIGHT]: Light }, light: Light): void {
    this[LIGHT] = light;
  }
  Shell.prototype = prototype;
  if (!prepared.has(prototype)) {
    prepared.add(prototype);
    for (const key of Reflect.ownKeys(prototype)) {
      if (key !== 'constructor') redirect(prototype, key, own);
    }
  }
  return Shell as unknown as ShellClass<Native>;
}

function redirect(prototype: object, key: string | symbol, own: Light): void {
  const { get, value } = Object.getOwnPropertyDescriptor(prototype, key) ?? {};
  const mine = Object.getOwnPropertyDescriptor(own, key);
  if (get) {
    Object.defineProperty(prototype, key, { get: redirectGetter(get, mine?.get) });
  } else if (typeof value === 'function') {
    Object.defineProperty(prototype, key, { value: redirectMethod(value, mine?.value) });
  }
}

type Member = (this: unknown, ...args: unknown[]) => unknown;

function redirectGetter(native: Member, mine: Member | undefined): Member {
  return function () {
    const light = lightOf(this);
    if (!light) return native.call(this);
    return mine ? mine.call(light) : native.call(light.twin());
  };
}

function redirectMethod(native: Member, mine: Member | undefined): Member {
  const member: Member = function (...args) {
    const light = lightOf(this);
    return light && mine ? mine.apply(light, args) : native.apply(unwrapped(this), args);
  };
  return Object.defineProperty(member, 'name', { value: native.name });
}
