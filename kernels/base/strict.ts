// Refusing the arguments that a function has no parameter for, which JavaScript would drop.

import { describe, isClass, isPlainObject, isTensor, kindOf, reword } from "./checks";
import { ArgumentError, DTypeError, IndexError, ShapeError } from "./errors";

type Callable = (this: unknown, ...args: unknown[]) => unknown;
type AnyFunction = (...args: never[]) => unknown;
type Class = abstract new (...args: never[]) => unknown;

/**
 * The parameters in the source text of `fn`, since `fn.length` stops counting at the first default.
 * It gives `null` where their number is unknown: with a rest parameter, for an arrow function, which
 * may be a stub for another function, and where a compiler has rewritten the defaults.
 */
function parametersOf(fn: object): string[] | null {
  const source = Function.prototype.toString.call(fn);
  if (/\barguments[[)]|\[native code\]/.test(source)) return null;
  const head = (isClass(fn) ? /\bconstructor\(/ : /^(?!async ?\()[\w$ *]+\(/).exec(source);
  if (!head) {
    const base: object = Object.getPrototypeOf(fn);
    return isClass(base) ? parametersOf(base) : isClass(fn) ? [] : null;
  }
  const parameters = [""];
  for (let i = head.index + head[0].length, depth = 0; depth > 0 || source[i] !== ")"; i++) {
    depth += Number("([{".includes(source[i])) - Number(")]}".includes(source[i]));
    if (depth === 0 && source[i] === ",") parameters.push("");
    else parameters[parameters.length - 1] += source[i];
  }
  const names = parameters.map((text) => text.trim()).filter(Boolean);
  return names.at(-1)?.startsWith("...") ? null : names;
}

/** The function inside each strict one. */
const originals = new WeakMap<object, object>();

/** Whether an argument asks for nothing, as `undefined` and `{}` do. */
const isBlank = (value: unknown): boolean =>
  value === undefined ||
  (isPlainObject(value) && Object.values(value).every((v) => v === undefined));

const isPositional = (value: unknown): boolean => value !== undefined && !isPlainObject(value);

/** Whether `map`, `reduce`, `forEach` or the like made the call: it ends `item, key, collection`. */
function isCollectionCallback(args: readonly unknown[]): boolean {
  if (args.length !== 3 && args.length !== 4) return false;
  const [item, key, collection] = args.slice(-3);
  if (kindOf(collection) === "Set") return item === key;
  if (kindOf(collection) === "Map") return (collection as Map<unknown, unknown>).get(key) === item;
  const isList = Array.isArray(collection) || ArrayBuffer.isView(collection);
  return isList && typeof key === "number" && Object.is((collection as unknown[])[key], item);
}

/** Whether the call could be that of `Array.from` or an iterator's `map`, which give `item, index`. */
function mayBeIteratorCallback([item, index, ...rest]: readonly unknown[]): boolean {
  return rest.length === 0 && typeof item !== "number" && Number.isInteger(index);
}

function tooManyArguments(
  owner: string,
  parameters: readonly string[],
  args: readonly unknown[],
): Error {
  const count = parameters.length;
  const [last = "", spread] = [parameters.at(-1), args.slice(count - 1)];
  const list = /^(?:shape|sizes|dims|counts)\b/.exec(last)?.[0];
  if (list && spread.every((arg) => typeof arg === "number")) {
    return new ArgumentError(
      `${owner} expects its ${list} as one array, ${describe(spread)}, got several arguments.`,
    );
  }
  const extra = args.slice(count).find((arg) => !isBlank(arg));
  const found = isPlainObject(extra) ? `{ ${Object.keys(extra).join(", ")} }` : describe(extra);
  const most = count === 0 ? "no arguments" : `at most ${count} argument${count > 1 ? "s" : ""}`;
  const advice =
    count > 1 || /^options\b|\{\}$/.test(last)
      ? "Any settings that it has go by name, in one options object."
      : "It has no further argument or option.";
  return new ArgumentError(`${owner} takes ${most}, got ${found}${count ? " too" : ""}. ${advice}`);
}

/** Calls `run` if the arguments fit the `parameters`, and otherwise throws. */
function callIfFits<Result>(
  owner: string,
  parameters: readonly string[] | null,
  args: readonly unknown[],
  run: () => Result,
): Result {
  if (!parameters || args.length <= parameters.length) return run();
  const last = parameters.length - 1;
  if (args.slice(last + 1).every(isBlank)) return run();
  // Where the options are not an object, the function's own error is better: it lists their names.
  if (/^options\b/.test(parameters[last] ?? "") && isPositional(args[last])) run();
  throw tooManyArguments(owner, parameters, args);
}

/**
 * `fn`, refusing any argument beyond its parameters. As a callback of `map` or `reduce` it is given
 * only the items, so that an index does not land in an optional parameter.
 */
export function strict<Fn extends AnyFunction>(
  owner: string,
  fn: Fn,
  onError?: (error: unknown) => void,
): Fn {
  const [call, { length }] = [fn as unknown as Callable, fn];
  let parameters: string[] | null | undefined;
  function checked(self: unknown, args: unknown[]): unknown {
    if (parameters === undefined) parameters = parametersOf(fn);
    const count = parameters?.length ?? Infinity;
    if (parameters && (args.length > count || isTensor(args[0])) && isCollectionCallback(args)) {
      return call.apply(self, args.slice(0, -2));
    }
    const isCallback = count < 2 && !isTensor(self) && mayBeIteratorCallback(args);
    return callIfFits(owner, isCallback ? null : parameters, args, () => call.apply(self, args));
  }
  function guarded(this: unknown, ...args: unknown[]): unknown {
    try {
      return args.length <= length ? call.apply(this, args) : checked(this, args);
    } catch (error) {
      onError?.(error);
      if (kindOf(fn) === "AsyncFunction") return Promise.reject(error);
      throw error;
    }
  }
  originals.set(guarded, fn);
  const like = { name: { value: owner.split(".").at(-1) }, length: { value: length } };
  return Object.defineProperties(guarded, like) as unknown as Fn;
}

const callerErrors = [ArgumentError, DTypeError, IndexError, ShapeError];

/** {@link strict}, for an operator. Errors from the operators inside it are reworded to name `owner`. */
export function strictOperator<Fn extends AnyFunction>(owner: string, fn: Fn): Fn {
  return strict(owner, fn, (error) => {
    if (!callerErrors.some((kind) => error instanceof kind)) return;
    const { message } = error as Error;
    reword(error as Error, message.replace(/^\w+(?= expects | cannot | has no |: )/, owner));
  });
}

const guardedHolders = new WeakSet<object>();

/** Whether `value` is a public function of gradsmith, or an instance of a public class but no subclass. */
export function isBuiltIn(value: object): boolean {
  return originals.has(value) || guardedHolders.has(Object.getPrototypeOf(value));
}

/** Makes each method that `holder` has or inherits {@link strict}, but those in `except`. */
export function strictMethods(
  holder: object,
  except: readonly string[] = [],
  guard: (name: string, method: AnyFunction) => AnyFunction = strict,
): void {
  const base: object | null = Object.getPrototypeOf(holder);
  if (base === null || holder === Function.prototype || guardedHolders.has(holder)) return;
  guardedHolders.add(holder);
  for (const name of Object.getOwnPropertyNames(holder)) {
    const method: unknown = Object.getOwnPropertyDescriptor(holder, name)?.value;
    if (typeof method !== "function" || name === "constructor" || except.includes(name)) continue;
    Reflect.set(holder, name, guard(name, method as AnyFunction));
  }
  strictMethods(base, except, guard);
}

/** `type`, with a {@link strict} constructor and methods, but for those in `except`. */
export function strictClass<Type extends Class>(type: Type, except?: readonly string[]): Type {
  strictMethods(type, except);
  strictMethods(type.prototype, except);
  let parameters: string[] | null | undefined;
  const guarded: Type = new Proxy(type, {
    construct(_, args, target) {
      if (parameters === undefined) parameters = parametersOf(type);
      const make = (): object => Reflect.construct(type, args, target === guarded ? type : target);
      return callIfFits(type.name, parameters, args, make);
    },
  });
  type.prototype.constructor = guarded;
  return guarded;
}

/** The strict form of a class, a function or a namespace of them, but for the methods in `except`. */
export function strictMember(name: string, member: unknown, except?: readonly string[]): unknown {
  if (isClass(member)) return strictClass(member as Class, except);
  if (typeof member === "function") return strict(name, member as AnyFunction);
  return strictNamespace(member as object, (key, inner) => strictMember(key, inner, except));
}

/** A copy of a namespace, with each member wrapped. */
export function strictNamespace<Members extends object>(
  members: Members,
  wrap: (name: string, member: unknown) => unknown = strictMember,
): Members {
  const entries = Object.entries(members).map(([name, member]) => [name, wrap(name, member)]);
  return Object.freeze(Object.fromEntries(entries));
}
