// How a template crosses to a worker. Structured clone does the carrying; what it would strip of
// its class (handlers, URLs, Buffers) travels as a stand-in and is rebuilt on the other side.
import { HTTPHandler } from '../../handler/handler.ts';
import { addressOf, type ClassAddress } from '../../handler/registry.ts';
import { toBuffer } from '../../utils/bytes.ts';
import { BehttpError, describe } from '../../utils/errors.ts';
import { checkCopies, overridesNewCopy } from './copy-check.ts';
import { loadClass } from './loader.ts';
import { findRelease, OWN_FOLDER, type Release, relocate } from './releases.ts';
import { isContainer } from './templates.ts';

type StandIn =
  | { kind: 'url'; href: string }
  | { kind: 'buffer'; bytes: Uint8Array }
  | { kind: 'handler'; address: ClassAddress; options?: unknown; fields?: unknown };

export interface PackedTemplate {
  root: unknown;
  /** Cloning keeps identity, so this tells stand-ins from a user's objects that look like them. */
  standIns: Set<StandIn>;
  /** Paths in the template move to this release as it is unpacked. */
  release: Release;
}

const PRIVATE_ACCESS = /this\.(#[\w$]+)|(?:__privateGet|__classPrivateFieldGet)\(this,\s*([\w$]+)/;

/** Checking runs the constructor, which by a later reload may miss the files of its release. */
const checked = new WeakSet<HTTPHandler>();

/** Throws, naming the class, the field and the remedy, if the template cannot cross. */
export function packTemplate(template: HTTPHandler): PackedTemplate {
  const standIns = new Set<StandIn>();
  const packed = new Map<unknown, unknown>();

  const pack = (value: unknown, where: string): unknown => {
    if (typeof value === 'function' || typeof value === 'symbol') throw notCloneable(where, value);
    if (typeof value !== 'object' || value === null) return value;
    if (packed.has(value)) return packed.get(value) ?? throwCircular(where);
    if (isContainer(value))
      return mapContainer(value, packed, (item, key) => pack(item, where + key));
    packed.set(value, undefined);
    const standIn = standInFor(value, pack);
    if (standIn) standIns.add(standIn);
    else if (!survivesCloning(value)) throw notCloneable(where, value);
    packed.set(value, standIn ?? value);
    return standIn ?? value;
  };
  const root = pack(template, 'The template');
  const modules = [...standIns].flatMap((each) => ('address' in each ? each.address.url : []));
  return { root, standIns, release: findRelease([...new Set(modules)]) };
}

export async function unpackTemplate(packed: PackedTemplate): Promise<HTTPHandler> {
  const { root, standIns, release } = packed;
  const classes = new Map<StandIn, typeof HTTPHandler>();
  // Outermost first: that module usually imports the others.
  for (const standIn of [...standIns].reverse()) {
    if (standIn.kind !== 'handler') continue;
    classes.set(standIn, await loadClass(addressIn(release, standIn.address)));
  }
  const unpacked = new Map<unknown, unknown>();

  const unpack = (value: unknown): unknown => {
    if (typeof value === 'string') return relocate(value, release);
    if (typeof value !== 'object' || value === null) return value;
    if (unpacked.has(value)) return unpacked.get(value);
    const standIn = value as StandIn;
    if (!standIns.has(standIn))
      return isContainer(value) ? mapContainer(value, unpacked, unpack) : value;
    unpacked.set(value, rebuild(standIn, classes.get(standIn), unpack));
    return unpacked.get(value);
  };
  return unpack(root) as HTTPHandler;
}

/** The built-in handlers are those of the behttp that this thread runs, whichever release has it. */
function addressIn(release: Release, address: ClassAddress): ClassAddress {
  if (address.url.startsWith(OWN_FOLDER)) return address;
  return { ...address, url: relocate(address.url, release) };
}

function standInFor(
  value: object,
  pack: (value: unknown, where: string) => unknown,
): StandIn | undefined {
  if (value instanceof URL) return { kind: 'url', href: value.href };
  if (Buffer.isBuffer(value)) return { kind: 'buffer', bytes: value };
  if (!(value instanceof HTTPHandler)) return undefined;

  const name = value.constructor.name || 'An anonymous handler class';
  const address = addressOf(value.constructor);
  if (!address) throw notRegistered(name);
  if (!overridesNewCopy(value)) {
    const options = pack(value.options, `${name}'s options`);
    if (!checked.has(value)) checkCopies(value);
    checked.add(value);
    return { kind: 'handler', address, options };
  }
  const [, hidden, compiledHidden] = PRIVATE_ACCESS.exec(value.NewCopy.toString()) ?? [];
  if (hidden ?? compiledHidden) throw privateField(name, hidden ?? compiledHidden);
  return { kind: 'handler', address, fields: pack({ ...value }, name) };
}

function rebuild(
  standIn: StandIn,
  handlerClass = HTTPHandler,
  unpack: (value: unknown) => unknown,
): unknown {
  if (standIn.kind === 'url') return new URL(unpack(standIn.href) as string);
  if (standIn.kind === 'buffer') return toBuffer(standIn.bytes);
  if (!standIn.fields) return new handlerClass(unpack(standIn.options));
  // Its constructor may take anything, so only ours runs.
  return Object.assign(Reflect.construct(HTTPHandler, [], handlerClass), unpack(standIn.fields));
}

/** A copy with `convert` applied to each item. It enters `done` first, so that cycles end. */
function mapContainer(
  source: object,
  done: Map<unknown, unknown>,
  convert: (item: unknown, key: string) => unknown,
): unknown {
  const copy = Array.isArray(source)
    ? []
    : source instanceof Map
      ? new Map()
      : source instanceof Set
        ? new Set()
        : {};
  done.set(source, copy);
  if (source instanceof Map && copy instanceof Map) {
    for (const [key, item] of source)
      copy.set(convert(key, ' (a key)'), convert(item, `.get(${describe(key)})`));
  } else if (source instanceof Set && copy instanceof Set) {
    for (const item of source) copy.add(convert(item, ' (a member)'));
  } else {
    for (const [key, item] of Object.entries(source)) {
      const value = convert(item, /^[a-z_$][\w$]*$/i.test(key) ? `.${key}` : `[${describe(key)}]`);
      Object.defineProperty(copy, key, {
        value,
        enumerable: true,
        writable: true,
        configurable: true,
      });
    }
  }
  return copy;
}

function survivesCloning(value: object): boolean {
  if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) return true;
  try {
    return structuredClone(value).constructor === value.constructor;
  } catch {
    return false;
  }
}

function notRegistered(name: string): Error {
  return new BehttpError(
    'BEHTTP_NOT_REGISTERED',
    `Workers cannot find ${name}. Add \`static { this.Register(import.meta.url); }\` to the class ` +
      '(with __filename in CommonJS), or serve in this thread with `workers: 0`.',
  );
}

function notCloneable(where: string, value: unknown): Error {
  return new BehttpError(
    'BEHTTP_NOT_CLONEABLE',
    `${where} is ${describe(value)}, which cannot cross to a worker thread. ` +
      'Pass plain data, and make the rest in a method or in ThreadStarted().',
  );
}

function privateField(name: string, field: string | undefined): Error {
  return new BehttpError(
    'BEHTTP_NOT_CLONEABLE',
    `${name}.NewCopy() reads the private ${field}, which cannot cross to a worker thread. ` +
      'Make it a public field, or put it in options.',
  );
}

function throwCircular(where: string): never {
  throw new BehttpError(
    'BEHTTP_NOT_CLONEABLE',
    `${where} is a handler that holds itself. Break the cycle.`,
  );
}
