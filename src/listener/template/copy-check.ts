// The default NewCopy() is `new Class(this.options)`. Whatever else went into the template would
// be missing from every copy without a word, so it is looked for once, at the start.
import { isDeepStrictEqual } from 'node:util';
import { HTTPHandler } from '../../handler/handler.ts';
import { BehttpError, toError } from '../../utils/errors.ts';

type HandlerClass = new (options?: unknown) => HTTPHandler;

export function overridesNewCopy(handler: HTTPHandler): boolean {
  return handler.NewCopy !== HTTPHandler.prototype.NewCopy;
}

export function checkCopies(template: HTTPHandler): void {
  if (overridesNewCopy(template)) return;
  const loss = findLoss(template, template.constructor as HandlerClass);
  if (loss === undefined) return;
  const { name } = template.constructor;
  throw new BehttpError(
    'BEHTTP_ARGUMENTS_LOST',
    `Each connection gets new ${name}(this.options), but ${loss}. ` +
      'Take one options argument and pass it to super(options), or override NewCopy().',
  );
}

function findLoss(template: HTTPHandler, handlerClass: HandlerClass): string | undefined {
  const { options } = template;
  if (handlerClass.length > 1) return 'its constructor takes more than one argument';
  let copy: HTTPHandler;
  try {
    copy = new handlerClass(options);
  } catch (error) {
    return `that throws (${toError(error).message})`;
  }
  const changed = Object.keys(template).find((field) => isLost(field, template, copy));
  if (changed !== undefined) return `the field "${changed}" would not be the template's`;
  if (options === undefined && takesArguments(handlerClass) && !forwardsOptions(handlerClass)) {
    return 'its constructor takes an argument that does not reach super()';
  }
  return undefined;
}

function isLost(field: string, template: HTTPHandler, copy: HTTPHandler): boolean {
  const [wanted, got] = [Reflect.get(template, field), Reflect.get(copy, field)];
  if (field === 'options') return !isDeepStrictEqual(wanted, got);
  if (Object.is(wanted, got)) return false;
  if (got === undefined) return true;
  // Objects are made afresh for each copy. Ids, random numbers and the time are meant to differ.
  if (Object(wanted) === wanted || /\d{10}|\d\d:\d\d/.test(String(wanted))) return false;
  const another = new (template.constructor as HandlerClass)(template.options);
  return Object.is(got, Reflect.get(another, field));
}

function takesArguments(handlerClass: HandlerClass): boolean {
  if (handlerClass === HTTPHandler) return false;
  // `length` does not count a parameter that has a default.
  const own = /\bconstructor\s*\(\s*([^\s])/.exec(handlerClass.toString())?.[1];
  return own === undefined || own === '.'
    ? takesArguments(Object.getPrototypeOf(handlerClass))
    : own !== ')';
}

function forwardsOptions(handlerClass: HandlerClass): boolean {
  try {
    return new handlerClass({}).options !== undefined;
  } catch {
    return false;
  }
}
