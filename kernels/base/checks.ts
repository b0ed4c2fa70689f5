// Checks of the arguments that users pass. `owner` is the function or layer to blame.

import { ArgumentError, ShapeError } from "./errors";
import { formatShape, type Spec } from "./shape";

/** The key by which the checks recognize a tensor, since they cannot import its class. */
export const IS_TENSOR = Symbol("isTensor");

export function isTensor(value: unknown): value is Spec {
  return typeof value === "object" && value !== null && IS_TENSOR in value;
}

/** A short account of any value, for the "got ..." of an error message. */
export function describe(value: unknown): string {
  if (isTensor(value)) return `a tensor of shape ${formatShape(value.shape)}`;
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value === "function") {
    return isClass(value) ? `the class ${value.name} (is a \`new\` missing?)` : "a function";
  }
  if (Array.isArray(value)) {
    const flat = value.length <= 8 && !value.some(Array.isArray);
    return flat ? `[${value.map(describe).join(", ")}]` : `an array of length ${value.length}`;
  }
  if (typeof value !== "object" || value === null) return String(value);
  if (kindOf(value) === "Promise") return "a promise (is an `await` missing?)";
  if (isPlainObject(value)) return "an object";
  return `an instance of ${value.constructor?.name || kindOf(value)}`;
}

/** The built-in class of a value, such as "Map". Unlike `instanceof`, it holds across realms. */
export function kindOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice("[object ".length, -1);
}

/** Unlike a function, a class cannot be given another `prototype`. */
export function isClass(value: unknown): boolean {
  if (typeof value !== "function") return false;
  return Object.getOwnPropertyDescriptor(value, "prototype")?.writable === false;
}

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  // Not `=== Object.prototype`: notebooks and test runners make objects in another realm.
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** The entries of an array, a map, a set or a plain object. Anything else has none. */
export function entriesOf(value: unknown): [unknown, unknown][] {
  if (Array.isArray(value)) return [...value.entries()];
  if (isPlainObject(value)) return Object.entries(value);
  if (kindOf(value) === "Map") return [...(value as Map<unknown, unknown>)];
  return kindOf(value) === "Set" ? entriesOf([...(value as Set<unknown>)]) : [];
}

export function badArgument(owner: string, expected: string, found: unknown): ArgumentError {
  return new ArgumentError(`${owner} expects ${expected}, got ${describe(found)}.`);
}

export function badShape(owner: string, expected: string, ...found: Spec[]): ShapeError {
  const shapes = found.map(({ shape }) => formatShape(shape)).join(" and ");
  const tensors = found.length === 1 ? "a tensor of shape" : "tensors of shapes";
  return new ShapeError(`${owner} expects ${expected}, got ${tensors} ${shapes}.`);
}

/** Changes the message of an error, in its stack too. */
export function reword(error: Error, message: string): void {
  error.stack = error.stack?.replace(error.message, () => message);
  error.message = message;
}

/** Returns `options` if it is an object that has no keys but `allowed`. */
export function checkOptions<Options extends object>(
  owner: string,
  options: Options,
  allowed: readonly (keyof Options & string)[],
): Options {
  if (!isPlainObject(options)) {
    throw badArgument(owner, `an options object { ${allowed.join(", ")} }`, options);
  }
  for (const key in options) {
    if ((allowed as readonly string[]).includes(key)) continue;
    const known = allowed.length > 0 ? `Its options are ${allowed.join(", ")}` : "It takes none";
    throw new ArgumentError(`${owner} has no option "${key}". ${known}.`);
  }
  return options;
}

export function checkTensor<Tensor>(owner: string, name: string, value: Tensor): Tensor {
  if (isTensor(value)) return value;
  throw badArgument(owner, `${name} to be a tensor`, value);
}

export function checkFunction<Fn>(owner: string, name: string, value: Fn): Fn {
  if (typeof value === "function") return value;
  throw badArgument(owner, `${name} to be a function`, value);
}

export function checkBoolean(owner: string, name: string, value: unknown): boolean {
  if (typeof value === "boolean") return value;
  throw badArgument(owner, `${name} to be true or false`, value);
}

/** Each of these options must be a boolean if it is given: the text "false" would count as true. */
export function checkFlags<Options extends object>(
  owner: string,
  options: Options,
  ...names: (keyof Options & string)[]
): void {
  for (const name of names) checkBoolean(owner, name, options[name] ?? false);
}

export function checkInteger(owner: string, name: string, value: unknown, min = -Infinity): number {
  if (Number.isSafeInteger(value) && (value as number) >= min) return value as number;
  const range = min === -Infinity ? "" : ` of at least ${min}`;
  throw badArgument(owner, `${name} to be an integer${range}`, value);
}

export function checkNumber(
  owner: string,
  name: string,
  value: unknown,
  min = -Infinity,
  max = Infinity,
): number {
  if (typeof value === "number" && value >= min && value <= max) return value;
  const lower = min === -Infinity ? "" : ` of at least ${min}`;
  const range = max === Infinity ? lower : ` from ${min} to ${max}`;
  throw badArgument(owner, `${name} to be a number${range}`, value);
}

export function checkChoice<Choice extends string>(
  owner: string,
  name: string,
  value: Choice,
  choices: readonly Choice[],
): Choice {
  if (choices.includes(value)) return value;
  throw badArgument(owner, `${name} to be one of ${choices.map(describe).join(", ")}`, value);
}

/** Refuses arguments after an options object that replaces several, since they would be ignored. */
export function checkOptionsLast(owner: string, ...after: unknown[]): void {
  const found = after.find((argument) => argument !== undefined);
  if (found !== undefined) throw badArgument(owner, "nothing after its one options object", found);
}
